"""The power-flow engines, and the choice between them."""

import logging

from gridsettle.errors import InputError
from gridsettle.grid.network import Engine
from gridsettle.model import GridRules, Members

logger = logging.getLogger(__name__)

ENGINES_FOR = {
    ".json": ("pandapower", "power-grid-model"),
    ".xlsx": ("pandapower", "power-grid-model"),
    ".dss": ("opendss",),
}


def open_engine(rules: GridRules, members: Members) -> Engine:
    """Read the grid file, put the members on their buses, and return the engine that the rules ask for."""
    able = ENGINES_FOR.get(rules.file.suffix.lower())
    if able is None:
        raise InputError(
            rules.file, "a grid is a pandapower file (.json or .xlsx) or an OpenDSS master file (.dss)"
        )
    if rules.engine not in ("auto", *able):
        raise InputError(
            rules.file, f'engine "{rules.engine}" cannot read this file; use auto or {" or ".join(able)}'
        )
    if not rules.file.is_file():
        raise InputError(rules.file, "there is no such grid file")
    if "opendss" in able:
        from gridsettle.grid.engines.opendss import OpenDssEngine

        return OpenDssEngine(rules, members)
    return _balanced_engine(rules, members)


def _balanced_engine(rules: GridRules, members: Members) -> Engine:
    from gridsettle.grid.engines.fast import Disagreement, checked_against
    from gridsettle.grid.engines.reference import PandapowerEngine

    reference = PandapowerEngine(rules, members)
    if rules.engine == "pandapower":
        return reference
    try:
        return checked_against(reference)
    except Disagreement as reason:
        if rules.engine != "auto":
            raise InputError(
                rules.file, f'power-grid-model cannot be used, as {reason}; set engine = "auto"'
            ) from reason
        logger.warning("%s: using pandapower, slower than power-grid-model, as %s", rules.file.name, reason)
        return reference
