"""What a market design takes and gives. It knows nothing of power flow or grid policies."""

from dataclasses import dataclass, field, replace

import numpy as np

from gridsettle.model import Preferences
from gridsettle.settlement import Trades
from gridsettle.units import PRICE_SCALE, Bools, Floats, Ints


@dataclass(frozen=True)
class Bids:
    """Power ranges with a cost per hour of a/2·P² + b·P + spread·|P|. P > 0 sells. Sorted by name."""

    name: tuple[str, ...]
    member: Ints
    kind: Ints
    min_kw: Floats
    max_kw: Floats
    a: Floats  # never negative
    b: Floats
    q_ratio: Floats
    spread: Floats  # never negative; a battery's losses make it ask more to sell than it offers to buy
    held: Bools | None = None  # set by `within`: a limit keeps the bid running where it could have stood back

    def __len__(self) -> int:
        return len(self.member)

    def cost(self, power_kw: Floats) -> Floats:
        return (self.a / 2 * power_kw + self.b) * power_kw + self.spread * np.abs(power_kw)

    def within(self, limits: "Limits | None") -> "Bids":
        if limits is None:
            return self
        held = (limits.min_kw > np.maximum(self.min_kw, 0.0)) | (limits.max_kw < np.minimum(self.max_kw, 0.0))
        return replace(self, min_kw=limits.min_kw, max_kw=limits.max_kw, held=held)


@dataclass(frozen=True)
class Limits:
    """The range that the DSO leaves each bid. It lies outside the bid's own only to shed."""

    min_kw: Floats
    max_kw: Floats


@dataclass(frozen=True)
class Paths:
    """The grid as a graph, for distances between members."""

    nodes: int
    tail: Ints
    head: Ints
    length_km: Floats  # 0 for transformers and switches
    member_node: Ints


@dataclass(frozen=True)
class PairCosts:
    """Costs per kWh on pairs of members. They steer who trades with whom, and are paid to nobody."""

    distance_cost: float = 0.0  # per km along `paths`
    paths: Paths | None = None
    preferences: Preferences | None = None
    # The `distance` grid policy's costs, which steer but do not count in welfare.
    penalty_per_km: float = 0.0  # on every pair
    feeding_per_km: float = 0.0  # in its place, on the pairs below
    feeding_seller: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    feeding_buyer: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))


@dataclass(frozen=True)
class Market:
    """The rules of one interval. Arrays have one entry for each member of the scenario."""

    design: str
    price_rule: str
    minutes: int
    import_price: int
    export_price: int
    grid_fee: int
    community: Ints
    connection_kw: Floats  # inf sets no limit
    renewable: Bools
    barred: Bools  # past its credit limit: may not buy locally
    pair_costs: PairCosts | None = None

    @property
    def size(self) -> int:
        return len(self.community)

    @property
    def hours(self) -> float:
        return self.minutes / 60

    @property
    def tariff(self) -> tuple[float, float, float]:
        """Export price, import price and grid fee, in currency per kWh."""
        return self.export_price / PRICE_SCALE, self.import_price / PRICE_SCALE, self.grid_fee / PRICE_SCALE


@dataclass(frozen=True)
class Routes:
    """The ways that power may go from sellers to buyers locally, as arcs with a cost per kWh.

    Nodes below the market's size are members, and the rest are hubs or buses. A grid policy that
    optimises solves on these, so it needs to know no design.
    """

    nodes: int
    tail: Ints
    head: Ints
    cost: Floats  # the grid fee included


@dataclass(frozen=True)
class Clearing:
    power_kw: Floats  # for each bid
    net_wh: Ints  # for each member
    marginal: Floats  # for each member: what one more kWh is worth behind its meter
    trades: Trades  # between members of the scenario
    price: int | None  # the volume-weighted price, rounded down; None when nothing is traded locally
    welfare: float
    routes: Routes | None = None  # set by markets with pair costs; see `market.routes`
    clipped: tuple[int, ...] = ()  # members whose fixed bids went beyond their connection
