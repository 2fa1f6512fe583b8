"""A meter's readings as the lines of meters.csv. What is missing or estimated is left out, and told."""

from datetime import tzinfo

import numpy as np

from gridsettle.errors import GridsettleError
from gridsettle.files.clock import local_text
from gridsettle.files.meters.reader import Meter
from gridsettle.files.meters.series import NO_READINGS
from gridsettle.files.wording import counted
from gridsettle.outputs.kit.sheets import text_cell
from gridsettle.units import kwh_text, time_text


def list_readings(meter: Meter, member: str, zone: tzinfo, step: int) -> tuple[list[str], list[str]]:
    """The lines, headings first, and a summary of each direction."""
    registers = meter.registers
    starts = np.unique(
        np.concatenate([each.starts[~each.estimated] for each in (NO_READINGS, *registers.values())])
    )
    if not len(starts):
        raise GridsettleError("; ".join(["there is no whole interval with a reading", *meter.warnings]))
    span = np.arange(starts[0], starts[-1] + 1, step)
    columns, summary = {}, []
    for direction in ("import", "export", "generation"):
        register = registers.get(direction)
        if register is None:
            if direction != "generation":
                # Beside generation alone, 0 would claim a reading of a meter that was not looked at.
                columns[direction] = ["0" if set(registers) != {"generation"} else ""] * len(starts)
            continue
        read = ~register.estimated
        cells = dict(
            zip(register.starts[read].tolist(), map(kwh_text, register.energy_wh[read]), strict=True)
        )
        columns[direction] = [cells.get(start, "") for start in starts.tolist()]
        total = kwh_text(register.energy_wh[read].sum())
        text = f"{direction}: {total} kWh in {counted(len(cells), 'interval')}"
        absent = np.setdiff1d(span, register.starts[read])
        if len(absent):
            text += f"; {len(absent):,} missing and left out, first at {local_text(absent[0], zone)}"
        summary.append(text)
    name = text_cell(member)
    rows = zip(map(time_text, starts), *columns.values(), strict=True)
    headings = ",".join(["time", "member", *(f"{direction}_kwh" for direction in columns)])
    return [f"{headings}\n", *(f"{time},{name},{','.join(cells)}\n" for time, *cells in rows)], summary
