"""What the meters said over the period, with every gap estimated and flagged."""

from dataclasses import dataclass

import numpy as np

from gridsettle.errors import InputError
from gridsettle.files.clock import wall_times
from gridsettle.files.stamps import DAY
from gridsettle.files.table import Table
from gridsettle.files.wording import counted, quoted
from gridsettle.model import Assets, Kind, Members, Metered
from gridsettle.scenario.estimates import NONE, TimesOfDay, last_wh
from gridsettle.scenario.folder import Folder
from gridsettle.scenario.sources import Stored, member_registers
from gridsettle.units import MAX_ENERGY_WH, Bools, Floats, Ints

_LONGEST_SILENCE_DAYS = 31  # beyond this, a mistyped date is likelier than a community of dead meters
_SIGNS = {"import": -1, "export": 1}


@dataclass(frozen=True)
class Forecast:
    starts: Ints
    power_kw: Floats


def read_metered(
    folder: Folder,
    meters: Table | None,
    member_table: Table,
    members: Members,
    assets: Assets,
    forecast: Forecast | None,
) -> tuple[Ints, Metered]:
    """The period's starts, and its readings. With no forecast, the period is what the readings cover."""
    stored, covered = _gather(folder, meters, member_table, members)
    source = meters.path if meters is not None else member_table.path
    if forecast is None:
        if not len(covered):
            raise InputError(source, "no member has a reading in the period")
        starts = _period(folder, covered, members)
    else:
        starts = forecast.starts
        _check_overlap(folder, covered, starts)
    folder.check_extent(source, len(starts), len(members))

    needs_generation = members.renewable & np.isin(
        np.arange(len(members)), assets.member[assets.batteries.asset]
    )
    for index in np.flatnonzero(needs_generation & (forecast is None)).tolist():
        if stored[index] and "generation" not in stored[index]:
            raise member_table["member"].error(
                index,
                f"{quoted(members.name[index])} has a battery, so its reward needs its PV and wind output; "
                "add generation_kwh to meters.csv, or a meter_file with direction generation",
            )
    filler = _Filler(folder, members, assets, starts, forecast, any("generation" in each for each in stored))
    for index in range(len(members)):
        filler.add(index, stored[index], bool(needs_generation[index]))
        stored[index] = {}
    return starts, filler.finish()


def _gather(
    folder: Folder, meters: Table | None, member_table: Table, members: Members
) -> tuple[list[dict[str, Stored]], Ints]:
    """Each member's registers within its membership, and the intervals in which anyone has a reading."""
    start, end = folder.bounds()
    stored: list[dict[str, Stored]] = []
    covered = np.zeros(0, np.int64)
    values = 0
    for index, registers in enumerate(member_registers(folder, member_table, meters)):
        since, until = max(members.joins[index], start or 0), min(members.leaves[index], end or 2**62)
        stored.append({})
        for direction, register in registers.items():
            kept = (register.starts >= since) & (register.starts < until)
            stored[-1][direction] = Stored.of(register, kept, folder.step)
            read = register.starts[kept & ~register.estimated]
            if direction in _SIGNS and not np.array_equal(read, covered):
                known = np.append(covered, -1)[np.searchsorted(covered, read)] == read
                covered = covered if known.all() else np.union1d(covered, read)
        values += max((len(each.energy_wh) for each in stored[-1].values()), default=0)
        folder.check_extent(member_table.path, max(len(covered), values // (index + 1)), len(members))
    return stored, covered


def _period(folder: Folder, covered: Ints, members: Members) -> Ints:
    first = folder.bounds()[0] or int(covered[0])
    edges = np.append(first, covered)
    silence = int(np.diff(edges).argmax())
    if edges[silence + 1] - edges[silence] > _LONGEST_SILENCE_DAYS * DAY:
        raise folder.settings_error(
            f"no member has a reading from {folder.local(edges[silence])} to "
            f"{folder.local(edges[silence + 1])}; check those dates, or give the period's start and end here"
        )
    starts = np.arange(first, covered[-1] + 1, folder.step)
    joined, left = (
        np.searchsorted(np.sort(dates), starts, "right") for dates in (members.joins, members.leaves)
    )
    return starts[joined > left]


def _check_overlap(folder: Folder, covered: Ints, starts: Ints) -> None:
    outside = covered[~np.isin(covered, starts)]
    if len(outside) and len(outside) == len(covered):
        cause = (
            f"the readings begin at {folder.local(covered[0])} and the forecast at {folder.local(starts[0])}"
        )
        raise InputError(folder.path, f"{cause}, and they have no interval in common")
    if len(outside):
        folder.notice(
            f"readings for {counted(len(outside), 'interval')} with no forecast are not settled, "
            f"first at {folder.local(outside[0])}"
        )


class _Filler:
    """Builds `Metered` a member at a time."""

    def __init__(
        self,
        folder: Folder,
        members: Members,
        assets: Assets,
        starts: Ints,
        forecast: Forecast | None,
        generation: bool,
    ) -> None:
        self._folder, self._members, self._assets = folder, members, assets
        self._starts, self._forecast = starts, forecast
        self._times = TimesOfDay(wall_times(starts, folder.zone) % DAY)
        shape = (len(starts), len(members))
        self._net_wh, self._estimated = np.zeros(shape, np.int32), np.zeros(shape, bool)
        self._generation_wh = np.full(shape, NONE, np.int32) if generation else None
        self._imported_wh, self._importers = np.zeros((2, len(starts)), np.int64)
        self._silent: list[int] = []  # members whose import has nothing of their own to go on

    def add(self, index: int, stored: dict[str, Stored], needs_generation: bool) -> None:
        active = self._active(index)
        net_wh, estimated = np.zeros(len(active), np.int64), np.zeros(len(active), bool)
        # A meter with one direction only has no flow in the other. One with neither is silent in both.
        for direction in [name for name in _SIGNS if name in stored] or list(_SIGNS):
            energy_wh, read = self._spread(stored.get(direction))
            self._check_connection(index, direction, energy_wh, read)
            if not read[active].all():
                energy_wh = self._estimate(index, direction, energy_wh, read)
            if direction == "import" and (energy_wh[active] == NONE).any():
                self._silent.append(index)
            elif direction == "import":
                self._imported_wh += energy_wh * active
                self._importers += active
            net_wh += _SIGNS[direction] * np.maximum(energy_wh, 0)
            estimated |= ~read
        if self._generation_wh is not None and "generation" in stored:
            energy_wh, read = self._spread(stored["generation"])
            if needs_generation and self._forecast is None:
                energy_wh = np.maximum(self._estimate(index, "generation", energy_wh, read), 0)
                estimated |= ~read
            self._generation_wh[:, index] = energy_wh * active
        self._net_wh[:, index], self._estimated[:, index] = net_wh * active, estimated & active
        self._tell(index, estimated & active)

    def finish(self) -> Metered:
        others = self._importers > 0
        mean_wh = last_wh(-(-self._imported_wh // np.maximum(self._importers, 1)), others)
        for index in self._silent:
            if not others.any():
                cause = f"{quoted(self._members.name[index])} has no reading, and nor has any other importer"
                raise InputError(self._folder.path, cause)
            self._net_wh[:, index] -= np.minimum(mean_wh, self._limit_wh(index)) * self._active(index)
        return Metered(self._net_wh, self._estimated, self._generation_wh)

    def _active(self, index: int) -> Bools:
        return (self._members.joins[index] <= self._starts) & (self._starts < self._members.leaves[index])

    def _limit_wh(self, index: int) -> int:
        return int(min(self._members.connection_kw[index] * self._folder.step / 3.6 + 1e-6, MAX_ENERGY_WH))

    def _spread(self, stored: Stored | None) -> tuple[Ints, Bools]:
        """A register over the period, with `NONE` where it has nothing; and where it has a reading."""
        energy_wh, read = np.full(len(self._starts), NONE, np.int64), np.zeros(len(self._starts), bool)
        if stored is not None:
            starts = stored.starts(self._folder.step)
            place = np.minimum(np.searchsorted(self._starts, starts), len(self._starts) - 1)
            inside = self._starts[place] == starts
            energy_wh[place[inside]], read[place[inside]] = (
                stored.energy_wh[inside],
                ~stored.estimated[inside],
            )
        return energy_wh, read

    def _estimate(self, index: int, direction: str, energy_wh: Ints, read: Bools) -> Ints:
        known_wh = energy_wh
        energy_wh = np.where(energy_wh == NONE, self._times.usual_wh(known_wh, read), energy_wh)
        if (energy_wh == NONE).any():
            fallback = self._forecast_wh(index, direction) if self._forecast else last_wh(known_wh, read)
            energy_wh = np.where(energy_wh == NONE, fallback, energy_wh)
        return np.minimum(energy_wh, np.where(known_wh == NONE, self._limit_wh(index), MAX_ENERGY_WH))

    def _forecast_wh(self, index: int, direction: str) -> Ints:
        """What the member's loads, PV and wind were expected to do. Other assets only run when called on."""
        assert self._forecast is not None
        own = np.flatnonzero(self._assets.member == index)
        kind = self._assets.kind[own]
        sign = np.isin(kind, (Kind.PV, Kind.WIND)).astype(float) - (kind == Kind.LOAD)
        net_wh = np.rint(self._forecast.power_kw[:, own] @ sign * self._folder.step / 3.6).astype(np.int64)
        return np.maximum(_SIGNS[direction] * net_wh, 0)

    def _check_connection(self, index: int, direction: str, energy_wh: Ints, read: Bools) -> None:
        beyond = read & (energy_wh > self._limit_wh(index))
        if self._members.connection_kw[index] < np.inf and beyond.any():
            self._folder.notice(
                f"{self._members.name[index]}: {direction} is beyond its connection of "
                f"{self._members.connection_kw[index]:g} kW in {counted(int(beyond.sum()), 'interval')}, "
                f"first at {self._folder.local(self._starts[beyond][0])} and at most "
                f"{energy_wh[beyond].max() * 3.6 / self._folder.step:g} kW; it is settled as read",
                topic="readings beyond a connection",
            )

    def _tell(self, index: int, estimated: Bools) -> None:
        if estimated.any():
            times = self._starts[estimated]
            self._folder.notice(
                f"{self._members.name[index]}: {counted(len(times), 'missing reading')} estimated, first at "
                f"{self._folder.local(times[0])} and last at {self._folder.local(times[-1])}",
                topic="missing readings",
            )
