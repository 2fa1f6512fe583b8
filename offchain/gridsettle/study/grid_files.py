"""A scenario's grid on its way to a worker, which may not see the client's disk."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

from gridsettle.grid.dso import Dso
from gridsettle.model import Scenario
from gridsettle.study.workers import Workers


@dataclass(frozen=True)
class GridFiles:
    """Relative paths with their bytes, the main file first. Empty where the worker shares the disk."""

    files: tuple[tuple[str, bytes], ...] = ()

    @contextmanager
    def dso(self, scenario: Scenario) -> Iterator[Dso | None]:
        """A fresh engine each time, so that no result depends on what its worker solved before."""
        if scenario.grid is None:
            yield None
            return
        from gridsettle.grid.engines import open_engine

        with TemporaryDirectory(prefix="gridsettle-") as folder:
            for name, content in self.files:
                path = Path(folder, name)
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(content)
            rules = (
                replace(scenario.grid, file=Path(folder, self.files[0][0])) if self.files else scenario.grid
            )
            yield Dso(open_engine(rules, scenario.members), rules)


def grid_files(scenario: Scenario, workers: Workers) -> GridFiles:
    if scenario.grid is None or workers.client is None:
        return GridFiles()
    file = scenario.grid.file
    if file.suffix.lower() != ".dss":
        return GridFiles(((file.name, file.read_bytes()),))
    from gridsettle.grid.engines.opendss_feeder import compile_feeder

    # The script has every redirect followed, and names its data files by relative paths.
    script = compile_feeder(file)[1]
    master = "".join(f"{command.text}\n" for command in script.commands).encode()
    return GridFiles(
        ((file.name, master), *((name, path.read_bytes()) for name, path in script.data.items()))
    )
