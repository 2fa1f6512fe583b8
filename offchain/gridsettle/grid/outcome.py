"""What the DSO found and did in one interval."""

from dataclasses import dataclass

from gridsettle.grid.network import Flow


@dataclass(frozen=True)
class Violation:
    kind: str  # overload | overvoltage | undervoltage
    index: int  # a branch for an overload, else a node
    value: float  # percent or p.u.
    limit: float


@dataclass(frozen=True)
class Round:
    """One clearing and its power flow."""

    policy: str
    welfare: float
    losses_kw: float  # nan where the power flow diverged
    violations: int


@dataclass(frozen=True)
class GridOutcome:
    before: Flow | None  # of the market left alone; None where the power flow diverged
    after: Flow | None  # of the final dispatch
    violations_before: tuple[Violation, ...]
    violations_after: tuple[Violation, ...]
    rounds: tuple[Round, ...]  # the first is the market left alone
    feasible: bool  # `after` converged and is within every limit
    shed_kwh: float  # load cut below what its bid allows
    note: str = ""  # a hand-over to another policy, or why the interval is infeasible
