"""Australia's NEM12 files, parsed by nemreader."""

from datetime import UTC
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from gridsettle.errors import InputError
from gridsettle.files.meters.channels import Channel
from gridsettle.files.meters.series import ENERGY_UNITS, POWER_UNITS, Series, to_series
from gridsettle.files.sheet import Sheet
from gridsettle.files.stamps import parse_stamp
from gridsettle.files.wording import counted, quoted

_MARKET_OFFSET = 10 * 3600  # the market keeps UTC+10 all year, in every state
_FLOWS = {"E": "import", "B": "export"}  # the letters are the grid's view
_UNITS = {unit.lower(): unit for unit in (*ENERGY_UNITS, *POWER_UNITS)}


def is_nem12(sheet: Sheet) -> bool:
    kinds = [sheet.row(index)[0] for index in range(min(len(sheet.rows), 20))]
    return ("200" in kinds and "300" in kinds and kinds.index("200") < 5) or sheet.row(0)[:2] in (
        ["100", "NEM12"],
        ["100", "NEM13"],
    )


def nem12_channels(sheet: Sheet) -> list[Channel]:
    from nemreader.nem_reader import parse_nem12_rows

    if sheet.row(0)[:2] == ["100", "NEM13"]:
        raise InputError(sheet.path, "NEM13 holds a reading every few months; ask for the NEM12 file")
    indices = [index for index in range(len(sheet.rows)) if sheet.row(index)[0] != "100"]
    indices = indices[
        next((place for place, index in enumerate(indices) if sheet.row(index)[0] == "200"), 0) :
    ]
    _check_days(sheet, indices)
    current = 0

    def records() -> Any:
        nonlocal current
        for current in indices:
            yield [text.replace(",", ".") for text in sheet.row(current)] + [""] * 8

    try:
        meters = parse_nem12_rows(records()).readings
    except (ValueError, AttributeError, ArithmeticError) as error:
        raise InputError(sheet.path, "this is not a valid NEM12 record", int(sheet.rows[current])) from error
    return [
        Channel(suffix, _FLOWS[suffix[0]], partial(_read, sheet.path, readings), meter, part=suffix)
        for meter, streams in meters.items()
        for suffix, readings in streams.items()
        if suffix[:1] in _FLOWS and readings
    ]


def _check_days(sheet: Sheet, indices: list[int]) -> None:
    """nemreader passes over a short row or a damaged value. Here either is refused."""
    count = 0
    numbers = sheet.numbers
    for index in indices:
        cells, row = sheet.row(index), int(sheet.rows[index])
        if cells[0] == "200":
            if len(cells) < 9 or cells[8] not in ("1", "5", "10", "15", "30", "60"):
                raise InputError(sheet.path, "a 200 record needs an interval length of up to 60 minutes", row)
            count = 1440 // int(cells[8])
        elif cells[0] == "300" and count:
            values = sheet.cells[index, 2 : 2 + count]
            unread = ~(numbers.valid[values] | (values == 0))
            if len(cells) < count + 3 or unread.any() or not cells[count + 2][:1].isalpha():
                raise InputError(
                    sheet.path, f"a 300 record needs {count} numbers and then their quality", row
                )
            if not (len(cells[1]) == 8 and cells[1].isdigit() and parse_stamp(cells[1])):
                raise InputError(sheet.path, f"{quoted(cells[1])} is not a date like 20250601", row)
        elif cells[0] not in ("400", "500", "900"):
            raise InputError(sheet.path, f"a NEM12 record cannot begin with {quoted(cells[0])} here", row)


def _read(path: Path, readings: list[Any]) -> tuple[Series, list[str]]:
    # A day that is sent again replaces the first version.
    latest = list({reading.t_start: reading for reading in readings}.values())
    starts, ends = (
        np.array([getattr(reading, side).replace(tzinfo=UTC).timestamp() for reading in latest], np.int64)
        - _MARKET_OFFSET
        for side in ("t_start", "t_end")
    )
    units = {reading.uom.lower() for reading in latest}
    if len(units) > 1 or not units <= set(_UNITS):
        raise InputError(
            path, f"a channel's unit must be one of Wh, kWh or MWh, not {quoted('/'.join(sorted(units)))}"
        )
    quality = np.array([reading.quality_method[:1] for reading in latest])
    values = np.array([reading.read_value for reading in latest], dtype=float)
    values[quality == "N"] = np.nan
    unit = _UNITS[units.pop()]
    notes = ["NEM12, in market time (UTC+10)", f"{unit} in each interval"]
    if substitutes := int(np.isin(quality, ["E", "S", "F"]).sum()):
        notes.append(f"{counted(substitutes, 'value')} that the operator estimated taken as read")
    if len(latest) < len(readings):
        notes.append("of a day that is there twice, the later version")
    return to_series(path, starts, ends, values, unit), notes
