"""A scenario's grid on its way to a worker, which may not see the client's disk."""

import uuid
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

from gridsettle.grid.dso import Dso
from gridsettle.grid.engines import open_engine
from gridsettle.grid.network import Engine
from gridsettle.model import GridRules, Members, Scenario
from gridsettle.study.workers import Workers

# Each process keeps its latest study's engine. A power flow does not depend on those solved before it.
_latest: dict[str, Engine] = {}


@dataclass(frozen=True)
class GridFiles:
    """Get one from `grid_files`. It serves any variant of the scenario with the same members and limits."""

    study: str
    files: tuple[
        tuple[str, bytes], ...
    ]  # by relative path, the main one first; none where the disk is shared

    def dso(self, scenario: Scenario) -> Dso:
        assert scenario.grid is not None
        if self.study not in _latest:
            _latest.clear()
            _latest[self.study] = self._open(scenario.grid, scenario.members)
        return Dso(_latest[self.study], scenario.grid)

    def _open(self, rules: GridRules, members: Members) -> Engine:
        if not self.files:
            return open_engine(rules, members)
        with TemporaryDirectory(prefix="gridsettle-") as folder:
            for name, content in self.files:
                path = Path(folder, name)
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(content)
            return open_engine(replace(rules, file=Path(folder, self.files[0][0])), members)


def grid_files(scenario: Scenario, workers: Workers) -> GridFiles:
    """The grid is opened here first, so that a fault in it is named by the user's own path."""
    assert scenario.grid is not None
    here = GridFiles(uuid.uuid4().hex, ())
    here.dso(scenario)
    return here if workers.client is None else replace(here, files=_packed(scenario.grid.file))


def _packed(file: Path) -> tuple[tuple[str, bytes], ...]:
    if file.suffix.lower() != ".dss":
        return ((file.name, file.read_bytes()),)
    from gridsettle.grid.engines.opendss_feeder import compile_feeder

    # The script has every redirect followed, and names its data files by relative paths.
    script = compile_feeder(file)[1]
    master = "".join(f"{command.text}\n" for command in script.commands).encode()
    return ((file.name, master), *((name, path.read_bytes()) for name, path in script.data.items()))
