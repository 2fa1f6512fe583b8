"""A scenario's folder while it is being read: its settings, its tables, and what there is to tell."""

import logging
from collections import Counter
from collections.abc import Collection, Sequence
from contextlib import suppress
from datetime import tzinfo
from pathlib import Path

import numpy as np

from gridsettle.errors import InputError
from gridsettle.files.clock import find_zone, local_text, wall_offsets
from gridsettle.files.encoding import find_encoding
from gridsettle.files.limits import MAX_INTERVALS, MAX_LIST_BYTES, MAX_VALUES
from gridsettle.files.stamps import ABSENT, DAY, parse_stamp
from gridsettle.files.table import Column, Table, read_table
from gridsettle.files.times import ORDER_WORDS, DateDoubt, Stamps
from gridsettle.files.wording import key, listed, nearest, quoted
from gridsettle.scenario.settings import read_settings
from gridsettle.units import Ints

log = logging.getLogger(__name__)

_NOTICES_PER_TOPIC = 20
_DATE_CURE = 'write dates like 2025-06-01, or put date_order = "dmy" or "mdy" at the top of scenario.toml'


class Folder:
    def __init__(self, path: Path) -> None:
        if not path.is_dir():
            raise InputError(path, "is not a folder" if path.exists() else "there is no such folder")
        self.path = path
        self.settings_path = path / "scenario.toml"
        self.settings = read_settings(self.settings_path)
        self.zone: tzinfo = find_zone(self.settings.timezone)
        self.step = self.settings.interval_minutes * 60
        self.files = {self.settings_path: None}  # in the order read
        self._notices: list[str] = []
        self._topics: Counter[str | None] = Counter()
        self.known_days: set[int] = set()
        if not (encoding := find_encoding(self.settings_path)).startswith("utf"):
            self.notice(f"scenario.toml is not UTF-8 and was read as {encoding} text; check its accents")

    def notice(self, text: str, topic: str | None = None) -> None:
        """Tell the user now, and in the report. The report gets only the first few on any one `topic`."""
        log.warning("%s", text)
        self._topics[topic] += 1
        if topic is None or self._topics[topic] <= _NOTICES_PER_TOPIC:
            self._notices.append(text)

    def notices(self) -> tuple[str, ...]:
        more = {topic: count - _NOTICES_PER_TOPIC for topic, count in self._topics.items() if topic}
        rest = [
            f"{count:,} more notices of {topic} were printed" for topic, count in more.items() if count > 0
        ]
        return (*self._notices, *rest)

    def settings_error(self, cause: str) -> InputError:
        return InputError(self.settings_path, cause)

    def local(self, start: int) -> str:
        return local_text(start, self.zone)

    def file(self, name: str) -> Path:
        """A file that the scenario names, perhaps with the backslashes of Windows."""
        path = self.path / name.replace("\\", "/").replace("\0", "?")
        self.files[path] = None
        return path

    def find(self, stem: str) -> Path | None:
        """`stem`.csv, or the workbook that a spreadsheet made of it."""
        names = {f"{stem}.{suffix}" for suffix in ("csv", "xlsx", "xls")}
        found = sorted(path for path in self.path.iterdir() if path.name.lower() in names)
        if len(found) > 1:
            raise InputError(self.path, f"it has {listed(path.name for path in found)}; keep one of them")
        return found[0] if found else None

    def table(
        self,
        path: Path,
        required: Sequence[str],
        optional: Collection[str] | None = None,
        max_bytes: int = MAX_LIST_BYTES,
    ) -> Table:
        """Read a table. Given its `optional` columns, refuse a misspelt one and pass over the user's own."""
        table = read_table(path, required, max_bytes)
        self.files[path] = None
        if table.sheet.guessed_encoding:
            self.notice(f"{path.name} is not UTF-8 and was read as {table.sheet.form}; check its accents")
        if optional is not None:
            self._check_headings(table, [*required, *optional])
        return table

    def learn_days(self, column: Column) -> None:
        """Note the days of a column that can be read by itself. They settle 01/06/2025 in another file."""
        stamps = Stamps.read(column)
        with suppress(DateDoubt):
            self.known_days.update(stamps.days(stamps.date_order(self.settings.date_order, "")[0]).tolist())

    def moments(self, column: Column, series: np.ndarray | None = None) -> tuple[Ints, np.ndarray]:
        """Starts of intervals, and each row's index into them."""
        stamps = Stamps.read(column)
        order, reason = stamps.date_order(self.settings.date_order, _DATE_CURE, self.known_days)
        if reason:
            self.notice(f"{column.sheet.path.name}: dates have the {ORDER_WORDS[order]} ({reason})")
        clock = stamps.clock(order)
        column.refuse(clock.skipped(self.zone), f"does not exist in {self.zone}: the clocks skip that hour")
        moments, index = clock.moments(self.zone, series)
        column.refuse((moments % self.step != 0)[index], self._off_step())
        return moments, index

    def bounds(self) -> tuple[int | None, int | None]:
        """The period's start and end, where scenario.toml gives them."""
        start, end = self._moment("start", self.settings.start), self._moment("end", self.settings.end)
        if start is not None and end is not None and end <= start:
            raise self.settings_error("end must be after start; it is the first moment that is not settled")
        return start, end

    def check_step(self, path: Path, starts: Ints) -> None:
        """Refuse rising times that are made for longer intervals, where most would count as missing."""
        steps = np.diff(starts)
        if len(steps) > 1 and self.step < steps.min() <= 3600:
            cause = (
                f"its rows are {steps.min() // 60} minutes apart, but interval_minutes is {self.step // 60}"
            )
            raise InputError(path, cause)

    def check_extent(self, path: Path, intervals: int, width: int) -> None:
        if intervals > MAX_INTERVALS:
            raise InputError(path, f"{intervals:,} intervals are over the limit of {MAX_INTERVALS:,}")
        if intervals * width > MAX_VALUES:
            cause = f"{intervals:,} intervals of {width:,} series are over the limit of {MAX_VALUES:,} values"
            raise InputError(path, cause)

    def _moment(self, name: str, text: str | None) -> int | None:
        if text is None:
            return None
        stamp = parse_stamp(text)
        if stamp is None or not stamp.dated or stamp.dmy != stamp.ymd:
            raise self.settings_error(
                f"{name} = {quoted(text)} must be like 2025-06-01 or 2025-06-01 12:00:00"
            )
        wall = stamp.ymd * DAY + max(stamp.seconds, 0)
        offset = (
            int(wall_offsets(np.array([wall]), self.zone)[0][0]) if stamp.offset == ABSENT else stamp.offset
        )
        if (wall - offset) % self.step:
            raise self.settings_error(f"{name} = {quoted(text)} {self._off_step()}")
        return wall - offset

    def _off_step(self) -> str:
        return f"is not the start of a {self.settings.interval_minutes}-minute interval, counted in UTC"

    def _check_headings(self, table: Table, known: list[str]) -> None:
        unknown = [heading for heading in table.headings if key(heading) not in known]
        absent = [name for name in known if name not in table]
        for heading in unknown:
            meant = nearest(key(heading), absent, cutoff=0.75) or next(
                (name for name in absent if key(heading) in (name.rpartition("_")[0], name + "s")), None
            )
            if meant:
                raise table.heading_error(f'column {quoted(heading)} is not known (did you mean "{meant}"?)')
        if unknown:
            self.notice(f"{table.path.name}: no use is made of column {listed(map(quoted, unknown))}")
