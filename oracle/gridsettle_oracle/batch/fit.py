"""Whether a scenario can go on from what a folder has already settled.

New intervals, new members and other readings can. Other prices or rules for a settled interval cannot,
and neither can a scenario that leaves out part of the past.
"""

import json

import numpy as np

from gridsettle.errors import GridsettleError
from gridsettle.model import Scenario
from gridsettle.units import price_text, time_text
from gridsettle_oracle.journal import Journal
from gridsettle_oracle.settling.envelope import Envelope
from gridsettle_oracle.settling.settler import recorded


def terms_of(scenario: Scenario, index: int) -> str:
    """The settings of one interval that only an edit of the scenario changes, and its members."""
    tariff, reward = scenario.tariff, scenario.reward
    terms = {
        "currency": scenario.currency,
        "length in minutes": str(scenario.minutes),
        "import price": price_text(tariff.import_price[index]),
        "export price": price_text(tariff.export_price[index]),
        "grid fee": price_text(tariff.grid_fee),
        "market design": scenario.market.design,
        "price rule": scenario.market.price,
        "distance cost": f"{scenario.market.distance_cost:g}",
        "grid policy": scenario.grid.policy if scenario.grid else "none",
        "reserve method": scenario.reserve.method if scenario.reserve else "none",
        "reward's q": price_text(reward.q[index]),
        "reward's a": f"case {reward.case} with z = {reward.z:g}" if reward.a is None else f"{reward.a:g}",
    }
    present = scenario.members.active(int(scenario.starts[index]))
    absent = [scenario.members.name[member] for member in np.flatnonzero(~present)]
    return json.dumps({"settings": terms, "absent": absent})


def check_fit(scenario: Scenario, journal: Journal) -> None:
    if cause := _misfit(scenario, journal):
        raise GridsettleError(
            f"the scenario no longer fits {journal.folder}: {cause}. What is settled stays as it is, so undo "
            "the change or choose another folder with --out"
        )


def _misfit(scenario: Scenario, journal: Journal) -> str | None:
    for name in journal.members().keys() - set(scenario.members.name):
        return (
            f'member "{name}" is registered and not in members.csv (one that has gone needs a `leaves` date)'
        )
    index_of = {start: index for index, start in enumerate(scenario.starts.tolist())}
    last: tuple[str, str] | None = None
    for start in journal.starts():
        if start not in index_of:
            return f"{time_text(start)} is settled and is not one of its intervals"
        interval = recorded(journal, start)
        assert interval is not None
        pair = (interval.schedule.terms, terms_of(scenario, index_of[start]))
        if pair != last:
            former = Envelope.decode(journal.envelope(interval.schedule))
            if cause := _changed(scenario, former, *pair):
                return f"{time_text(start)} was settled {cause}"
        last = pair
    return None


def _changed(scenario: Scenario, former: Envelope, terms_before: str, terms_now: str) -> str | None:
    if not terms_before:
        return "by the live oracle"
    before, now = json.loads(terms_before), json.loads(terms_now)
    for name, value in before["settings"].items():
        if now["settings"].get(name, value) != value:
            return f"with the {name} {value}, which is now {now['settings'][name]}"
    inputs = former.inputs
    took_part = set(inputs.members) - set(before["absent"])
    takes_part = set(scenario.members.name) - set(now["absent"])
    for name in sorted(takes_part - took_part):
        return f'without member "{name}", whose `joins` or `leaves` date now includes it'
    for name in sorted(took_part - takes_part):
        return f'with member "{name}", whose `joins` or `leaves` date now excludes it'
    bidders = scenario.members.name if scenario.forecast_kw is None else scenario.assets.name
    for name in sorted(set(inputs.bids.name) - set(bidders)):
        return f'with a bid from "{name}", which now makes none'
    area_of = dict(zip(scenario.members.name, scenario.members.area.tolist(), strict=True))
    moves = {(area, area_of[name]) for name, area in zip(inputs.members, inputs.area.tolist(), strict=True)}
    if not len(moves) == len({area for area, _ in moves}) == len({area for _, area in moves}):
        return "with the members in other areas"
    return None
