"""A scenario joined to the registry: who takes part in an interval, and on what terms."""

import logging
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from gridsettle.grid.dso import Dso
from gridsettle.inputs import Inputs, ReserveBids
from gridsettle.market.types import Bids, Market, PairCosts
from gridsettle.model import Kind, Scenario
from gridsettle.period import open_dso, pair_costs
from gridsettle.scenario.folder import Folder
from gridsettle.scenario.tariff import read_tariff
from gridsettle.units import Bools, Floats, Ints, price_text, time_text
from gridsettle_oracle.bids.evidence import Offers, offers_in
from gridsettle_oracle.bids.orders import SignedOrder
from gridsettle_oracle.live.snapshot import Snapshot

log = logging.getLogger(__name__)


class Setting:
    """One reading of a scenario's folder, with the parts that are slow to work out."""

    def __init__(self, folder: Path, scenario: Scenario) -> None:
        self.folder, self.scenario = folder, scenario
        self.stamp = self.stamp_now()
        self.dso: Dso | None = open_dso(scenario)
        self.pair_costs = pair_costs(scenario, self.dso)
        self.need_shares: Floats | None = None
        if scenario.reserve is not None:
            from gridsettle.reserve.need import need_shares

            self.need_shares = need_shares(scenario)

    def stamp_now(self) -> str:
        """Changes with any file that the scenario was read from, and when a table is put beside them."""
        stamps = []
        for path in sorted({*self.scenario.files, *self.folder.glob("*.csv")}):
            with suppress(OSError):
                status = path.stat()
                stamps.append((path.name, status.st_mtime_ns, status.st_size))
        return ascii(stamps)

    def index(self, start: int) -> int | None:
        """The interval's place among the scenario's own, if it is one of them."""
        starts = self.scenario.starts
        index = int(np.searchsorted(starts, start))
        return index if index < len(starts) and starts[index] == start else None

    def prices(self, start: int) -> tuple[int, int, int]:
        """Import, export and q. Beyond the scenario's own intervals, spot prices are read as they are now."""
        tariff, q, index = self.scenario.tariff, self.scenario.reward.q, self.index(start)
        if index is None:
            (tariff, q), index = read_tariff(Folder(self.folder), np.array([start])), 0
        return int(tariff.import_price[index]), int(tariff.export_price[index]), max(int(q[index]), 0)

    @property
    def places_anyone(self) -> bool:
        """Whether a member needs no bus, area or community, and so no row in members.csv."""
        members = self.scenario.members
        return self.dso is None and len(members.area_names) == len(members.community_names) == 1


@dataclass(frozen=True)
class Community:
    """The scenario's members, and after them those known from the registry alone, who are named like "#7"."""

    setting: Setting
    ids: tuple[int, ...]  # below 1 for a member that is not in the registry yet

    @property
    def scenario(self) -> Scenario:
        return self.setting.scenario

    @cached_property
    def names(self) -> tuple[str, ...]:
        listed = self.scenario.members.name
        return (*listed, *(f"#{member}" for member in self.ids[len(listed) :]))

    @cached_property
    def id_array(self) -> Ints:
        return np.array(self.ids, dtype=np.int64)

    @cached_property
    def index_of(self) -> Mapping[int, int]:
        return {member: index for index, member in enumerate(self.ids)}

    @cached_property
    def assets_of(self) -> Sequence[Mapping[str, int]]:
        """For each member, its assets' places in the scenario, by name."""
        owned: list[dict[str, int]] = [{} for _ in self.ids]
        assets = self.scenario.assets
        for index, (name, owner) in enumerate(zip(assets.name, assets.member.tolist(), strict=True)):
            owned[owner][name] = index
        return owned

    @cached_property
    def renewable(self) -> Bools:
        return self.widened(self.scenario.members.renewable, False)

    def widened(self, listed: np.ndarray, rest: object) -> np.ndarray:
        """A value for each row of members.csv, followed by `rest` for each of the others."""
        return np.append(listed, np.full(len(self.ids) - len(listed), rest, dtype=listed.dtype))

    def active(self, start: int, snapshot: Snapshot) -> Bools:
        enrolled = np.array([snapshot.is_active(member) for member in self.ids])
        return enrolled & self.widened(self.scenario.members.active(start), True)

    def wallets(self, start: int, snapshot: Snapshot) -> dict[int, str]:
        """Of the members that take part, by id."""
        taking_part = self.id_array[self.active(start, snapshot)].tolist()
        return {member: snapshot.seats[member].wallet for member in taking_part}

    def inputs(
        self, start: int, snapshot: Snapshot, orders: Sequence[SignedOrder], a: Sequence[int]
    ) -> Inputs:
        """The interval before the grid loop, within the caps and limits that the chain holds."""
        scenario, (import_price, export_price, q) = self.scenario, self.setting.prices(start)
        seats = [snapshot.seats.get(member) for member in self.ids]
        offers = offers_in(orders, self.id_array)
        asset = self.assets_named(offers.member, offers.name)
        if q > snapshot.q_cap:
            capped = price_text(snapshot.q_cap)
            log.warning("%s: q of %s is clipped to the cap of %s", time_text(start), price_text(q), capped)
        market = Market(
            design=scenario.market.design,
            price_rule=scenario.market.price,
            minutes=scenario.minutes,
            import_price=import_price,
            export_price=export_price,
            grid_fee=scenario.tariff.grid_fee,
            community=self.widened(scenario.members.community, 0),
            connection_kw=np.array([seat.connection_kw if seat else np.inf for seat in seats]),
            renewable=self.renewable,
            barred=np.array([bool(seat and seat.barred) for seat in seats]),
            pair_costs=self._pair_costs(),
        )
        return Inputs(
            start=start,
            members=self.names,
            active=self.active(start, snapshot),
            area=self.widened(scenario.members.area, 0),
            q=min(q, snapshot.q_cap),
            a=tuple(a),
            market=market,
            bids=self._bids(offers, asset),
            redispatch_cap=self._redispatch_cap(snapshot),
            reserve=self._reserve_bids(start, asset),
        )

    def assets_named(self, member: Ints, name: Sequence[str]) -> Ints:
        """Each offer's asset in the scenario, or −1."""
        pairs = zip(member.tolist(), name, strict=True)
        return np.array([-1 if at < 0 else self.assets_of[at].get(each, -1) for at, each in pairs], np.int64)

    def _bids(self, offers: Offers, asset: Ints) -> Bids:
        """What an asset is, and its reactive power, are the operator's to say. Members sign the rest."""
        assets = self.scenario.assets
        by_range = np.select(
            [offers.max_kw <= 0, offers.min_kw < 0, self.renewable[offers.member]],
            [Kind.LOAD, Kind.BATTERY, Kind.PV],
            Kind.THERMAL,
        )
        kind = np.where(asset < 0, by_range, _of(assets.kind, asset, 0))
        return Bids(kind=kind, q_ratio=_of(assets.q_ratio, asset, 0.0), **vars(offers))

    def _reserve_bids(self, start: int, asset: Ints) -> ReserveBids | None:
        shares, assets = self.setting.need_shares, self.scenario.assets
        if shares is None:
            return None
        hour = datetime.fromtimestamp(start, ZoneInfo(self.scenario.timezone)).hour
        return ReserveBids(
            a=_of(assets.reserve_a, asset, 0.0),
            b=_of(assets.reserve_b, asset, np.nan),
            need_share=_of(shares[hour], asset, 0.0),
            max_kw=np.full(len(asset), np.inf),
        )

    def _pair_costs(self) -> PairCosts | None:
        costs = self.setting.pair_costs
        if costs is None or costs.preferences is None:
            return costs
        widened = self.widened(costs.preferences.renewable_cost, 0.0)
        return replace(costs, preferences=replace(costs.preferences, renewable_cost=widened))

    def _redispatch_cap(self, snapshot: Snapshot) -> int:
        cap = self.scenario.grid.redispatch_cap if self.scenario.grid else 0
        return snapshot.redispatch_cap if cap is None else min(cap, snapshot.redispatch_cap)


def _of(values: np.ndarray, asset: Ints, unknown: float) -> np.ndarray:
    return np.append(values, unknown)[asset]
