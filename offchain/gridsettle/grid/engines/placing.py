"""What every engine needs to put members and limits on a grid."""

from collections.abc import Iterable
from difflib import get_close_matches
from pathlib import Path

import numpy as np

from gridsettle.errors import InputError
from gridsettle.units import Floats

MIN_VOLTAGE_PU = 0.95
MAX_VOLTAGE_PU = 1.05
MAX_LOADING_PERCENT = 100.0


def limit(scenario: float | None, in_file: Floats, default: float) -> Floats:
    """The scenario's limit, or else the grid file's (nan where it has none), or else the default."""
    if scenario is not None:
        return np.full(len(in_file), float(scenario))
    return np.where(np.isnan(in_file), default, in_file)


def misplaced(file: Path, member: str, bus: str, cause: str) -> InputError:
    return InputError(file, f'member "{member}" is on bus "{bus}", {cause}')


def unknown_bus(file: Path, member: str, bus: str, known: Iterable[str]) -> InputError:
    if not bus:
        return InputError(file, f'member "{member}" has no bus; give it one in members.csv')
    close = get_close_matches(bus, list(known), n=1)
    hint = f' (did you mean "{close[0]}"?)' if close else ""
    return misplaced(file, member, bus, f"which is not in this grid{hint}")


def isolated_bus(file: Path, member: str, bus: str) -> InputError:
    cause = "which is isolated: no closed path of elements in service leads from it to a source"
    return misplaced(file, member, bus, cause)
