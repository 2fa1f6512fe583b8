"""A study's folder: its tables as CSV, and its report."""

from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path

import pandas as pd

from gridsettle.errors import GridsettleError
from gridsettle.outputs.folder import staged
from gridsettle.outputs.kit.sheets import csv_line


def check_folder(out: Path) -> None:
    """Refuse a folder that a study must not write to. Worth calling before the work, too."""
    if file := next((path for path in (out, *out.parents) if path.is_file()), None):
        raise GridsettleError(f"cannot write to {out}: {file} is a file, and --out names a folder")
    if (out / "statements.csv").exists():
        raise GridsettleError(
            f"{out} holds a run's statements, which a study would replace. Choose another --out"
        )


def write_study(
    out: str | PathLike[str], tables: Mapping[str, pd.DataFrame], report: str, inputs: Iterable[Path]
) -> None:
    """All the files change at once, or none does."""
    check_folder(Path(out))
    with staged(Path(out), inputs) as folder:
        for name, table in tables.items():
            rows = map(csv_line, table.itertuples(index=False, name=None))
            folder.write(f"{name}.csv", csv_line(table.columns), *rows)
        folder.write("report.html", report.encode())
