"""A scenario once it has been read and checked: typed arrays, with no file formats in them.

Members and assets are sorted by name, so the order of rows in a file cannot change a result.
Shapes are written T for intervals, M for members and A for assets.
"""

from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from gridsettle.units import Bools, Floats, Ints


class Kind(IntEnum):
    LOAD = 0
    PV = 1
    WIND = 2
    THERMAL = 3
    BATTERY = 4


@dataclass(frozen=True)
class Members:
    """One wallet and one meter each, at one bus."""

    name: tuple[str, ...]
    bus: tuple[str, ...]  # "" with no grid
    phase: Ints  # 1 to 3, or 0 for all of the bus's phases
    address: tuple[str, ...]  # "" where none is given
    area: Ints  # index into area_names
    area_names: tuple[str, ...]
    community: Ints  # index into community_names
    community_names: tuple[str, ...]
    connection_kw: Floats  # inf sets no limit
    credit_limit: tuple[int | None, ...]  # money; None sets no limit
    renewable: Bools
    joins: Ints  # Unix seconds; a member takes part where joins ≤ start < leaves
    leaves: Ints

    def __len__(self) -> int:
        return len(self.name)

    def active(self, start: int | Ints) -> Bools:
        return (self.joins <= start) & (start < self.leaves)


@dataclass(frozen=True)
class Batteries:
    """The assets of kind battery. The defaults of one standard unit are in `battery.STANDARD_UNIT`."""

    asset: Ints  # index into Assets
    power_kw: Floats
    capacity_kwh: Floats
    min_soc: Floats  # shares of capacity
    max_soc: Floats
    start_soc: Floats
    efficiency: Floats  # each way
    self_discharge: Floats  # share of the charge lost in an hour
    value: Floats  # currency per stored kWh; nan takes the middle of the period's mean tariff


@dataclass(frozen=True)
class Assets:
    """What bids behind the meters. The cost per hour of P kW is a/2·P² + b·P, and P > 0 sells."""

    name: tuple[str, ...]
    member: Ints
    kind: Ints
    a: Floats
    b: Floats
    flex: Floats  # how far below its forecast it may fall, 0 to 1
    q_ratio: Floats
    reserve_a: Floats  # reserve costs reserve_a/2·R² + reserve_b·R per hour
    reserve_b: Floats  # nan offers no reserve
    rated_kw: Floats  # scales a renewable's history; nan takes the history's peak
    batteries: Batteries

    def __len__(self) -> int:
        return len(self.name)

    def signed(self, size_kw: Floats) -> Floats:
        """A forecast's positive figures as power, with loads negative."""
        return np.where(self.kind == Kind.LOAD, -1.0, 1.0) * size_kw


@dataclass(frozen=True)
class Tariff:
    """The supplier's prices in each interval, with export ≤ import, and the DSO's fee."""

    import_price: Ints
    export_price: Ints
    grid_fee: int


@dataclass(frozen=True)
class Preferences:
    """Members' own views of their trading partners, in currency per kWh, never negative.

    A preference is a cost on the other choices: `prefer` adds it to every partner but the named one, and
    `renewable_cost` to every seller that is not renewable. So no preference can make a trade lose money.
    """

    renewable_cost: Floats  # M
    member: Ints  # one entry for each rule below
    partner: Ints
    rule: tuple[str, ...]  # prefer | avoid | only
    cost: Floats  # 0 for `only`


@dataclass(frozen=True)
class MarketRules:
    design: str = "p2p"  # p2p | community | hybrid | feed_in
    price: str = "marginal"  # marginal | mid | sdr
    distance_cost: float = 0.0  # currency per kWh and km
    preferences: Preferences | None = None
    battery_strategy: str = "lookahead"  # lookahead | fixed


@dataclass(frozen=True)
class GridRules:
    file: Path
    policy: str = "optimal"  # optimal | tdf | distance | check
    engine: str = "auto"  # auto | pandapower | power-grid-model | opendss
    step: float = 0.05
    min_voltage_pu: float | None = None  # None takes the grid file's limit, or else 0.95
    max_voltage_pu: float | None = None  # ... 1.05
    max_loading_percent: float | None = None  # ... 100
    redispatch_cap: int | None = None  # price; None takes the period's highest absolute tariff price


@dataclass(frozen=True)
class RewardRules:
    q: Ints  # T, price; may be negative when it follows the spot price
    a: float | None  # kWh²; None takes it from `case`
    case: int = 6
    z: float = 100.0


@dataclass(frozen=True)
class ReserveRules:
    history_starts: Ints  # H, Unix seconds
    history_asset: Ints  # R, index into Assets: every pv and wind asset
    history_kw: Floats  # H × R
    method: str = "monte_carlo"  # monte_carlo | isodata
    same_hour: bool = False  # estimate from the same local hour of day only
    coverage: float | None = None  # None covers the mean shortfall
    seed: int = 0


@dataclass(frozen=True)
class Metered:
    """What the meters said, T × M. Entries outside a member's membership are 0."""

    net_wh: NDArray[np.int32]  # export less import
    estimated: Bools  # no reading yet: net_wh holds an estimate
    generation_wh: NDArray[np.int32] | None = None  # PV and wind output where it is metered, else −1


@dataclass(frozen=True)
class Scenario:
    name: str
    currency: str
    timezone: str
    minutes: int
    starts: Ints  # T, Unix seconds, rising
    members: Members
    assets: Assets
    tariff: Tariff
    market: MarketRules
    reward: RewardRules
    grid: GridRules | None = None
    reserve: ReserveRules | None = None
    forecast_kw: Floats | None = None  # T × A, never negative; a battery's column is 0
    actual_kw: Floats | None = None  # as forecast_kw; never together with `metered`
    metered: Metered | None = None
    notices: tuple[str, ...] = ()  # what the reader changed, estimated or doubts, for the report
    credit: str = ""  # whose data this is
    files: tuple[Path, ...] = ()  # all that it was read from, which no output may overwrite

    @property
    def hours(self) -> float:
        return self.minutes / 60

    def net_kw(self, window: slice, power_kw: Floats) -> Floats:
        """Each member's sum of its assets' power in these intervals, and 0 while it is no member."""
        net_kw = np.zeros((len(self.members), len(power_kw)))
        np.add.at(net_kw, self.assets.member, power_kw.T)
        return net_kw.T * self.members.active(self.starts[window, None])
