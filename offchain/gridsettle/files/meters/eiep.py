"""New Zealand's EIEP13A files. They have no headings; given the standard's, they are a table."""

from dataclasses import replace

from gridsettle.files.sheet import Sheet, pack

_HEADINGS = ("ICP", "Time zone", "Serial", "Register", "Start", "End", "Status", "kWh")
_FIELDS = 13
_FLOWS = {"X": "import", "I": "export"}  # out of the grid, and into it


def is_eiep(sheet: Sheet) -> bool:
    return sheet.row(0)[:2] == ["HDR", "ICPCONS"] and sheet.cells.shape[1] >= _FIELDS


def with_headings(sheet: Sheet) -> Sheet:
    records = [_HEADINGS, *(_record(sheet.row(index)) for index in range(1, len(sheet.rows)))]
    texts, cells, kept = pack(sheet.path, records)
    form = f"EIEP13A as {sheet.form}"
    return replace(sheet, form=form, texts=texts, cells=cells, rows=sheet.rows[kept - 1])


def _record(cells: list[str]) -> tuple[str, ...]:
    kind, _, icp, _, clock, serial, flow, register, hours, start, end, status, kwh = cells[:_FIELDS]
    if kind != "DET":
        return ()
    name = f"{_FLOWS.get(flow.upper(), flow)} {register}{hours}"
    return icp, "+12:00" if clock == "NZST" else "", serial, name, start, end, status, kwh
