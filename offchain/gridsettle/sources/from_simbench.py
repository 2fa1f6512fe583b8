"""A draft from a SimBench grid and its profiles of 2016."""

import copy
from dataclasses import replace
from difflib import get_close_matches
from functools import lru_cache

from gridsettle.errors import GridsettleError, import_extra
from gridsettle.grid.engines.pandapower_file import Net, quiet
from gridsettle.sources.draft import Draft
from gridsettle.sources.from_pandapower import net_draft
from gridsettle.sources.options import Options

_CREDIT = "Grid and profiles: SimBench {code} (simbench.de), under the Open Database License 1.0"
_LICENCE_NOTE = """\
The grid and the profiles in this folder are derived from the grid {code} of the SimBench
database (https://simbench.de), by the University of Kassel, TU Dortmund, RWTH Aachen University and
Fraunhofer IEE.

SimBench is published under the Open Database License 1.0, and so is this derived database:
https://opendatacommons.org/licenses/odbl/1.0/
Its individual contents are under the Database Contents License 1.0:
https://opendatacommons.org/licenses/dbcl/1.0/

Keep this note with the data when you pass it on.
"""


def simbench_draft(code: str, options: Options) -> Draft:
    draft = net_draft(code, f"SimBench {code}", copy.deepcopy(simbench_net(code)), options)
    note = {"LICENSE-DATA.txt": _LICENCE_NOTE.format(code=code).encode()}
    return replace(draft, credit=_CREDIT.format(code=code), files={**draft.files, **note})


@lru_cache(maxsize=2)
def simbench_net(code: str) -> Net:
    """The grid as published. Reading it takes seconds, so it is kept: change only a copy."""
    simbench = import_extra("simbench", "simbench")
    codes = simbench.collect_all_simbench_codes()
    if code not in codes:
        close = get_close_matches(code, codes, n=1, cutoff=0.0)[0]
        raise GridsettleError(f'"{code}" is not a SimBench code (did you mean "{close}"?)')
    with quiet():
        return simbench.get_simbench_net(code)
