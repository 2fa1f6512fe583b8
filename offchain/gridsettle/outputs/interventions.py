"""What the DSO found in an interval, whose flow it was, and what changed as a result."""

import math
from dataclasses import dataclass

import numpy as np

from gridsettle.grid.limits import injections
from gridsettle.grid.network import Flow, Network
from gridsettle.grid.outcome import GridOutcome, Violation
from gridsettle.model import Kind
from gridsettle.results import IntervalResult, Plan
from gridsettle.settlement import redispatch_pay
from gridsettle.units import Floats

MOST_TRACED = 10  # violations of each kind in one interval
MOST_SHARES = 20  # members on each side of one
_MOVED_KW = 1e-4
_VOLTAGE_BAND_PU = 0.05  # so far beyond a limit counts as much as twice a branch's rating


@dataclass(frozen=True)
class Side:
    """Who fed a flow in, or who took it out, in percent."""

    members: tuple[tuple[str, float], ...] = ()  # the largest first
    other_members: float = 0.0
    non_members: float = 0.0  # the source included


@dataclass(frozen=True)
class Finding:
    """A limit that was broken before the DSO acted, or after. Values are nan where the flow diverged."""

    kind: str  # overload | overvoltage | undervoltage
    part: str  # line | transformer | other | bus
    element: str
    limit: float
    before: float
    after: float
    remains: bool
    severity: float
    sellers: Side = Side()
    buyers: Side = Side()

    @property
    def unit(self) -> str:
        return "percent" if self.kind == "overload" else "pu"

    @property
    def label(self) -> str:
        """A name such as "14" needs a word before it."""
        named = self.part == "other" or any(word in self.element.lower() for word in (self.part, "trafo"))
        return self.element if named else f"{self.part.capitalize()} {self.element}"


@dataclass(frozen=True)
class Change:
    """A bid whose dispatch moved: by a limit of its own, or because the market cleared again."""

    asset: str
    member: str
    kind: Kind
    before_kw: float
    after_kw: float
    limit_kw: float  # nan where no limit moved it
    shed_kw: float

    @property
    def limited(self) -> bool:
        return not math.isnan(self.limit_kw)

    @property
    def action(self) -> str:
        rose = self.after_kw > self.before_kw
        if self.kind == Kind.BATTERY:
            return "taken from batteries" if rose else "held in batteries"
        if self.kind == Kind.LOAD:
            return "less consumption" if rose else "more consumption"
        return "more generation" if rose else "less generation"


@dataclass(frozen=True)
class Payment:
    member: str
    energy_wh: int
    price: int
    paid: int


@dataclass(frozen=True)
class Intervention:
    start: int
    outcome: GridOutcome
    findings: list[Finding]  # the worst first
    changes: list[Change]  # the limited first, and then the largest
    redispatch: list[Payment]

    @property
    def severity(self) -> tuple[bool, bool, float]:
        worst = self.findings[0].severity if self.findings else math.inf
        return not self.outcome.feasible, self.outcome.shed_kwh > 0, worst


def explain(result: IntervalResult, outcome: GridOutcome, network: Network) -> Intervention:
    plan = result.plan
    unlimited_kw = plan.clearing.power_kw if plan.unlimited_kw is None else plan.unlimited_kw
    findings = _findings(plan, unlimited_kw, outcome, network)
    return Intervention(
        plan.schedule.start, outcome, findings, _changes(plan, unlimited_kw), _payments(result)
    )


def _findings(plan: Plan, unlimited_kw: Floats, outcome: GridOutcome, network: Network) -> list[Finding]:
    first = sorted(outcome.violations_before, key=_severity, reverse=True)
    sides = _trace(plan, unlimited_kw, outcome.before, first, network) if outcome.before and first else {}
    left = {(found.kind, found.index): found for found in outcome.violations_after}
    known = {(found.kind, found.index) for found in first}
    new = sorted((found for key, found in left.items() if key not in known), key=_severity, reverse=True)
    return [
        Finding(
            found.kind,
            network.branch_kind[found.index] if found.kind == "overload" else "bus",
            (network.branch_name if found.kind == "overload" else network.node_name)[found.index],
            found.limit,
            _value(outcome.before, found),
            _value(outcome.after, found),
            (found.kind, found.index) in left,
            _severity(found),
            *sides.get(found, ()),
        )
        for found in first + new
    ]


def _severity(found: Violation) -> float:
    return abs(found.value - found.limit) / (found.limit if found.kind == "overload" else _VOLTAGE_BAND_PU)


def _value(flow: Flow | None, found: Violation) -> float:
    if flow is None:
        return math.nan
    return float((flow.loading_percent if found.kind == "overload" else flow.voltage_pu)[found.index])


def _trace(
    plan: Plan, power_kw: Floats, flow: Flow, worst_first: list[Violation], network: Network
) -> dict[Violation, tuple[Side, Side]]:
    """A voltage is traced on the branch that carries the most at its node."""
    from gridsettle.grid.tracing import trace  # loads scipy

    branch = {}
    for kind in ("overload", "overvoltage", "undervoltage"):
        for found in [found for found in worst_first if found.kind == kind][:MOST_TRACED]:
            if kind == "overload":
                branch[found] = found.index
            elif len(
                near := np.flatnonzero((network.from_node == found.index) | (network.to_node == found.index))
            ):
                branch[found] = int(near[np.abs(flow.from_kw[near]).argmax()])
    if not branch:
        return {}
    members = plan.inputs.members
    p_kw, _ = injections(plan.inputs.bids, power_kw, len(members))
    shares = trace(network, flow, p_kw, np.array(list(branch.values())))
    return {
        found: (
            _side(members, shares.sellers[row], shares.other_sellers[row]),
            _side(members, shares.buyers[row], shares.other_buyers[row]),
        )
        for row, found in enumerate(branch)
    }


def _side(members: tuple[str, ...], shares: Floats, non_members: float) -> Side:
    percent = (100 * shares).round(4)
    order = np.argsort(-percent, kind="stable")[: np.count_nonzero(percent)]
    named = tuple((members[member], percent.item(member)) for member in order[:MOST_SHARES].tolist())
    return Side(named, round(100 * float(shares[order[MOST_SHARES:]].sum()), 4), round(100 * non_members, 4))


def _changes(plan: Plan, before_kw: Floats) -> list[Change]:
    bids, after_kw = plan.inputs.bids, plan.clearing.power_kw
    allowed = bids.within(plan.inputs.limits)
    limit_kw = np.where(after_kw < before_kw, allowed.max_kw, allowed.min_kw)
    limited = (before_kw > allowed.max_kw + _MOVED_KW / 2) | (before_kw < allowed.min_kw - _MOVED_KW / 2)
    shed_kw = np.maximum(after_kw - bids.max_kw, 0) * (bids.kind == Kind.LOAD)
    moved_kw = np.abs(after_kw - before_kw)
    order = np.lexsort((-moved_kw, ~limited))
    return [
        Change(
            bids.name[bid],
            plan.inputs.members[bids.member[bid]],
            Kind(bids.kind.item(bid)),
            before_kw.item(bid),
            after_kw.item(bid),
            limit_kw.item(bid) if limited[bid] else math.nan,
            shed_kw.item(bid),
        )
        for bid in order[moved_kw[order] > _MOVED_KW].tolist()
    ]


def _payments(result: IntervalResult) -> list[Payment]:
    schedule, members = result.plan.schedule, result.plan.inputs.members
    orders, paid = schedule.redispatch, redispatch_pay(schedule, result.readings)
    return [
        Payment(members[schedule.member[row]], energy_wh, price, int(paid[row]))
        for row, energy_wh, price in zip(
            orders.member.tolist(), orders.energy_wh.tolist(), orders.price.tolist(), strict=True
        )
    ]
