"""Every refusal that Gridsettle raises."""

from importlib import import_module
from os import PathLike
from types import ModuleType


class GridsettleError(Exception):
    """A refusal, with a message that names its cause."""


class InputError(GridsettleError):
    """A fault in a user's file. `row` counts from 1, as a spreadsheet shows it."""

    def __init__(self, file: str | PathLike[str], cause: str, row: int | None = None) -> None:
        super().__init__(file, cause, row)
        self.file, self.cause, self.row = str(file), cause, row

    def __str__(self) -> str:
        place = self.file if self.row is None else f"{self.file}, row {self.row}"
        return f"{place}: {self.cause}"


class SolverError(GridsettleError):
    """An optimisation ended without an answer."""


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional library, or refuse with the command that installs it."""
    try:
        return import_module(module)
    except ModuleNotFoundError as error:
        cure = f'In the Gridsettle checkout, run: pip install -e ".[{extra}]"'
        raise GridsettleError(f"this needs {module}, which is not installed. {cure}") from error
