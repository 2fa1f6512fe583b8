"""The DSO's check of a schedule. It takes the signed orders from the oracle, and works out the rest."""

import json
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from gridsettle import published
from gridsettle.grid.dso import Dso
from gridsettle.inputs import Inputs
from gridsettle.interval import plan_interval, replan
from gridsettle.results import Plan
from gridsettle_oracle.bids.evidence import attachments_for, faults_in, orders_in
from gridsettle_oracle.bids.typed import EIP712Domain
from gridsettle_oracle.live.community import Community
from gridsettle_oracle.live.refusal import Refusal
from gridsettle_oracle.live.snapshot import Snapshot
from gridsettle_oracle.settling.envelope import Envelope

_SOLVED = ("limits.min_kw", "limits.max_kw", "reserve.max_kw")
_TOLERANCE_KW = 1e-3  # two machines' solvers may differ in their last digits
_CAUSES = {
    "bids": "the bids are not the signed ones",
    "limits": "the limits on bids are not those that the DSO's grid calls for",
    "reserve": "the reserve is not as in the DSO's scenario",
    "market": "the tariff or the market's rules are not the DSO's",
}


def checked_plan(
    envelope: Envelope, community: Community, snapshot: Snapshot, a: Sequence[int], domain: EIP712Domain
) -> Plan:
    """The plan that follows from `envelope`, if the DSO would have come to the same inputs."""
    start = envelope.inputs.start
    if (envelope.inputs.members, tuple(envelope.ids.tolist())) != (community.names, community.ids):
        raise _rejected("the members are not those of the DSO's members.csv and the registry")
    if not np.array_equal(envelope.inputs.active, community.active(start, snapshot)):
        raise _rejected("a member who takes part is left out, or one who does not is let in")
    orders = orders_in(envelope)
    for member, fault in faults_in(orders, envelope, domain, lambda each: [snapshot.seats[each].wallet]):
        raise _rejected(f"member {member} {fault}")
    if envelope.attachments != attachments_for(orders):
        raise _rejected("the inputs carry more than the signed orders")

    own = plan_interval(community.inputs(start, snapshot, orders, a), community.setting.dso)
    for place in _differences(_plain(own.inputs), _plain(envelope.inputs), ""):
        cause = _CAUSES.get(place.partition(".")[0], "the terms are not the DSO's")
        raise _rejected(f"{cause} ({place} differs)")
    plan = replan(envelope.inputs)
    if community.setting.dso is not None and own.grid is not None and own.grid.feasible:
        _check_flow(community.setting.dso, plan)
    return plan


def _check_flow(dso: Dso, plan: Plan) -> None:
    trial = dso.check([(plan.inputs.market, plan.inputs.bids, plan.clearing)])[0]
    if not trial.feasible:
        found = trial.violations[0].kind if trial.violations else "no solution"
        raise _rejected(f"the DSO's power flow finds {found}")


def _plain(inputs: Inputs) -> Any:
    return json.loads(published.encode(inputs))


def _differences(own: Any, given: Any, place: str) -> Iterator[str]:
    if isinstance(own, dict) and isinstance(given, dict):
        # Limits follow from the rest, so they are the cause only if nothing else differs.
        for name in sorted(own, key=lambda name: name == "limits"):
            yield from _differences(own[name], given[name], f"{place}.{name}".lstrip("."))
    elif place in _SOLVED and np.shape(own) == np.shape(given):
        if not np.allclose(np.array(given, dtype=float), np.array(own, dtype=float), 1e-6, _TOLERANCE_KW):
            yield place
    elif own != given:
        yield place


def _rejected(cause: str) -> Refusal:
    return Refusal("rejected", cause)
