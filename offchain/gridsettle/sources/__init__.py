"""New scenario folders, from a bundled example, a SimBench code or a grid file."""

import re
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from gridsettle.errors import GridsettleError, InputError
from gridsettle.sources.options import Options

if TYPE_CHECKING:
    from gridsettle.sources.draft import Draft

__all__ = ["EXAMPLES", "Options", "example_names", "init_scenario"]

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"


def example_names() -> list[str]:
    return sorted(settings.parent.name for settings in EXAMPLES.glob("*/scenario.toml"))


def init_scenario(
    folder: str | PathLike[str], source: str | PathLike[str], options: Options | None = None
) -> None:
    """Make a scenario in `folder`, which must be new or empty. It appears whole or not at all."""
    name, options = str(source), options or Options()
    with _new_folder(Path(folder)) as staging:
        if name in example_names():
            if options != Options():
                raise GridsettleError(f'the example "{name}" is copied as it is, and takes no other option')
            shutil.copytree(EXAMPLES / name, staging, dirs_exist_ok=True, copy_function=shutil.copyfile)
            return
        draft = _draft(name, options)
        from gridsettle.sources.draft import adjusted
        from gridsettle.sources.writing import write_draft

        write_draft(adjusted(draft, options), staging)


def _draft(source: str, options: Options) -> "Draft":
    path = Path(source)
    suffix = path.suffix.lower()
    if suffix in (".json", ".xlsx", ".dss") and not path.is_file():
        raise InputError(path, "there is no such grid file")
    if suffix == ".dss":
        from gridsettle.sources.from_opendss import opendss_draft

        return opendss_draft(path, options)
    if suffix in (".json", ".xlsx"):
        from gridsettle.sources.from_pandapower import file_draft

        return file_draft(path, options)
    if re.fullmatch(r"\d+-[\w-]+", source):
        from gridsettle.sources.from_simbench import simbench_draft

        return simbench_draft(source, options)
    raise GridsettleError(
        f'"{source}" is not a source. Give an example ({", ".join(example_names())}), a SimBench code '
        "such as 1-LV-rural1--2-sw, a pandapower file (.json or .xlsx) or an OpenDSS master file (.dss)"
    )


@contextmanager
def _new_folder(folder: Path) -> Iterator[Path]:
    """A staging folder whose content becomes `folder` if the block succeeds."""
    _refuse_occupied(folder)
    target = folder.resolve()
    # The nearest folder that exists is on the same file system, so that moving is only renaming.
    home = next(place for place in (target, *target.parents) if place.exists())
    if not home.is_dir():
        raise InputError(home, "this is a file, so there can be no folder in it")
    staging = home / f".{secrets.token_hex(4)}.partial"
    staging.mkdir()
    try:
        yield staging
        _refuse_occupied(folder, but=staging.name)
        if home == target:
            # The folder itself stays, as a shell may be in it. Only the settings make it a scenario.
            for entry in sorted(staging.iterdir(), key=lambda entry: entry.name == "scenario.toml"):
                entry.rename(target / entry.name)
        else:
            target.parent.mkdir(parents=True, exist_ok=True)
            staging.rename(target)
    finally:
        with suppress(FileNotFoundError):
            shutil.rmtree(staging)


def _refuse_occupied(folder: Path, but: str = "") -> None:
    if folder.exists() and (not folder.is_dir() or any(entry.name != but for entry in folder.iterdir())):
        raise InputError(folder, "this exists and is not an empty folder; nothing is ever overwritten")
