"""Reads an OpenDSS master file, and all that it redirects to, as one list of commands that build a circuit.

OpenDSS scripts also write files, open editors and plots, and load programs. None of that gets into the list.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from gridsettle.errors import InputError
from gridsettle.files.encoding import read_text

_BUILDING = {
    "new", "edit", "more", "m", "~", "select", "batchedit", "enable", "disable", "open", "close", "clear",
    "calcvoltagebases", "setkvbase", "makebuslist", "reprocessbuses", "setbusxy", "interpolate", "var",
    "setloadandgenkv", "allocateloads", "remove",
}  # fmt: skip
_REPORTING = {
    "show", "export", "plot", "save", "dump", "summary", "visualize", "help", "about", "fileedit",
    "formedit", "closedi", "sample", "reset", "?", "get", "voltages", "currents", "powers", "losses",
    "totals", "puvoltages", "seqvoltages", "seqcurrents", "seqpowers", "cktlosses", "addbusmarker",
    "clearbusmarkers", "di_plot", "comparecases", "yearlycurves", "top", "wait", "buildy", "init",
    "cleanup",
}  # fmt: skip
_CIRCUIT_OPTIONS = {
    "defaultbasefrequency", "basefrequency", "frequency", "voltagebases", "loadmult", "genmult",
    "earthmodel", "controlmode", "maxcontroliter", "allowduplicates", "cfactors", "allocationfactors",
    "longlinecorrection", "bus", "object", "element", "class", "type", "terminal", "%normal",
}  # fmt: skip
"""What `Set` and `Solve` may change. The other options steer time series, solvers, reports and plots."""
_FILE_PROPERTIES = ("csvfile", "sngfile", "dblfile", "pqcsvfile")
_PROGRAM_PROPERTIES = ("usermodel", "shaftmodel", "dynadll")
_PROGRAM_FAMILIES = ("generator", "pvsystem", "storage", "capcontrol")

_VALUE = r"""(?:"[^"]*"?|'[^']*'?|\([^)]*\)?|\[[^\]]*\]?|\{[^}]*\}?|(?:(?!//)[^\s,=!])+)"""
_PARAMETER = re.compile(rf"(?P<comment>!|//)|(?:(?P<name>[^\s,=!\"'(\[{{]+)\s*=\s*)?(?P<value>{_VALUE})")
_FILE_IN_ARRAY = re.compile(r"""(?i)^(.\s*(?:sng|dbl)?file\s*=\s*)("[^"]*"|'[^']*'|[^\s,)\]}"']+)""")


@dataclass(frozen=True)
class Command:
    text: str
    file: Path
    row: int


@dataclass(frozen=True)
class Script:
    commands: tuple[Command, ...]
    data: dict[str, Path]  # the files that the commands read, by the relative path that they now use


@dataclass(frozen=True)
class Vocabulary:
    """OpenDSS's words in its own order, since an abbreviation means the first that it fits."""

    commands: Sequence[str]
    options: Sequence[str]


@dataclass(frozen=True)
class _Parameter:
    name: str  # lower case; "" where it is given by position
    value: str  # with its quotes or brackets

    def __str__(self) -> str:
        return f"{self.name}={self.value}" if self.name else self.value


def read_script(master: Path, vocabulary: Vocabulary) -> Script:
    reader = _Reader(vocabulary, master.parent)
    commands = tuple(reader.commands((master,)))
    data = {name: path for path, name in reader.data.items()}
    return Script(commands, data)


class _Reader:
    def __init__(self, vocabulary: Vocabulary, folder: Path) -> None:
        self.vocabulary, self.folder = vocabulary, folder
        self.family = ""  # of the element being edited
        self.data: dict[Path, str] = {}

    def commands(self, files: tuple[Path, ...]) -> Iterator[Command]:
        """The commands of the last of `files`, which the others lead to."""
        file = files[-1]
        self.folder = file.parent
        for row, parameters in _lines(file):
            try:
                yield from self._line(files, row, parameters)
            except _Refusal as refusal:
                raise InputError(file, str(refusal), row) from None

    def _line(self, files: tuple[Path, ...], row: int, parameters: list[_Parameter]) -> Iterator[Command]:
        first, *rest = parameters
        verb = "" if first.name else _spelt_out(first.value.lower(), self.vocabulary.commands)
        if verb in ("redirect", "compile"):
            target, before = self._find(rest, ".dss"), self.folder
            if any(target.samefile(file) for file in files):
                raise _Refusal(f"{target.name} redirects to itself")
            yield from self.commands((*files, target))
            self.folder = before if verb == "redirect" else target.parent
        elif verb == "cd":
            self._change_folder(rest[0].value if rest else ".")
        elif verb not in _REPORTING and (words := self._rewritten(verb, parameters)):
            yield Command(" ".join(map(str, words)), files[-1], row)

    def _rewritten(self, verb: str, parameters: list[_Parameter]) -> Sequence[object]:
        first, *rest = parameters
        self._refuse_unnamed(verb, parameters)
        if verb in ("set", "solve"):
            options = list(self._options(rest))
            return [first, *options] if options or verb == "solve" else []
        if verb in ("buscoords", "latlongcoords"):
            return [first, self._copy(self._find(rest))]
        if verb == "clearall":
            return ["Clear"]
        if verb and verb not in _BUILDING:
            raise _Refusal(f'"{first.value}" is not a command that builds a circuit; take the line out')
        return [self._property(parameter) for parameter in parameters if not _writes(parameter)]

    def _refuse_unnamed(self, verb: str, parameters: list[_Parameter]) -> None:
        """A value given by position could be a program to load, in the families that have such a property."""
        if verb in ("new", "edit", "batchedit") and len(parameters) > 1:
            element, properties = _bare(parameters[1].value), parameters[2:]
        elif verb in ("", "more", "m", "~"):
            element, properties = parameters[0].name.rpartition(".")[0], parameters[1:]
        else:
            self.family = ""
            return
        self.family = element.partition(".")[0].lower() if "." in element else self.family
        if _abbreviates(self.family, _PROGRAM_FAMILIES) or not self.family:
            for parameter in properties:
                if not parameter.name:
                    raise _Refusal(f"{parameter.value} needs the name of its property, as in kw=5")

    def _options(self, parameters: list[_Parameter]) -> Iterator[_Parameter]:
        for parameter in parameters:
            option = _spelt_out(parameter.name, self.vocabulary.options) if parameter.name else ""
            if option and option not in self.vocabulary.options:
                raise _Refusal(f'"{option}" is not an option of OpenDSS')
            if option == "datapath":
                self._change_folder(parameter.value)
            elif option in _CIRCUIT_OPTIONS:
                yield parameter

    def _property(self, parameter: _Parameter) -> _Parameter:
        name = parameter.name.rpartition(".")[2]
        if _abbreviates(name, _PROGRAM_PROPERTIES):
            raise _Refusal(f"{name} would load a program, which a grid file may not do")
        if len(name) > 2 and _abbreviates(name, _FILE_PROPERTIES):
            return _Parameter(parameter.name, self._copy(self._find([parameter])))
        if found := _FILE_IN_ARRAY.match(parameter.value):
            copy = self._copy(self._find([_Parameter("", found[2])]))
            return _Parameter(parameter.name, found[1] + copy + parameter.value[found.end() :])
        return parameter

    def _copy(self, path: Path) -> str:
        name = re.sub(r"[^A-Za-z0-9_.-]", "_", path.name)
        return self.data.setdefault(path, f"data/{len(self.data) + 1}-{name}")

    def _change_folder(self, value: str) -> None:
        # Scripts often name a folder on their author's machine, for the sake of their reports.
        folder = _located(self.folder, _bare(value))
        self.folder = folder if folder.is_dir() else self.folder

    def _find(self, parameters: list[_Parameter], suffix: str = "") -> Path:
        name = _bare(parameters[0].value) if parameters else ""
        for path in (_located(self.folder, name), _located(self.folder, name + suffix)):
            if path.is_file():
                return path
        raise _Refusal(f'there is no file "{name}" in {self.folder}')


class _Refusal(Exception):
    """A fault in the line being read."""


def _lines(file: Path) -> Iterator[tuple[int, list[_Parameter]]]:
    in_comment = False
    for row, line in enumerate(read_text(file).replace("\xa0", " ").split("\n"), 1):
        if in_comment or line.lstrip().startswith("/*"):
            in_comment = "*/" not in line
            continue
        parameters = []
        for found in _PARAMETER.finditer(re.sub(r"^\s*~", "~ ", line.rstrip("\x1a"))):
            if found["comment"]:
                break
            parameters.append(_Parameter((found["name"] or "").lower(), found["value"]))
        if parameters:
            yield row, parameters


def _spelt_out(word: str, words: Sequence[str]) -> str:
    return word if word in words else next((full for full in words if full.startswith(word)), word)


def _abbreviates(name: str, words: Sequence[str]) -> bool:
    # "d" is a generator's damping, in full.
    return name not in ("", "d") and any(word.startswith(name) for word in words)


def _writes(parameter: _Parameter) -> bool:
    name = parameter.name.rpartition(".")[2]
    saves = _abbreviates(name, ["action"]) and _bare(parameter.value).lower().startswith(("d", "s"))
    return saves or (len(name) > 2 and _abbreviates(name, ["debugtrace"]))


def _bare(value: str) -> str:
    return value[1:-1].strip() if value[0] in "\"'([{" else value


def _located(folder: Path, name: str) -> Path:
    """A path as Windows would find it: with either slash, and in any case."""
    path = folder
    for part in Path(name.replace("\\", "/").replace("\0", "?")).parts:
        exact = path / part
        others = sorted(path.iterdir()) if path.is_dir() and not exact.exists() else []
        path = next((other for other in others if other.name.lower() == part.lower()), exact)
    return path
