"""rounds.csv and interventions.csv, and what the report keeps of them."""

import heapq
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gridsettle.grid.network import Flow, Network
from gridsettle.grid.outcome import GridOutcome, Round
from gridsettle.outputs.blocks import Block, owners
from gridsettle.outputs.columns import decimals, join, rounded, texts
from gridsettle.outputs.folder import OutputFolder
from gridsettle.outputs.interventions import Finding, Intervention, explain
from gridsettle.outputs.kit.sheets import Number, csv_line
from gridsettle.outputs.timeline import GridLine, grid_line
from gridsettle.units import kwh_text, money_text, price_text, time_text

MOST_EXPLAINED = 48  # intervals in the report
MOST_FINDINGS, MOST_CHANGES = 3, 8  # in each of them


class _Row(NamedTuple):
    """A row of interventions.csv, after its time."""

    record: str
    element: str | None = None
    member: str | None = None
    asset: str | None = None
    unit: str | None = None
    limit: float | None = None
    before: float | None = None
    after: float | None = None
    share_percent: float | None = None
    kwh: float | Number | None = None
    price: Number | None = None
    paid: Number | None = None
    note: str | None = None


@dataclass(frozen=True)
class Explained:
    """The top of an intervention, without its power flows."""

    top: Intervention
    findings: int
    changes: int
    paid: int
    diverged: bool  # before the DSO acted


@dataclass(frozen=True)
class Snapshot:
    """The interval that the report draws."""

    start: int
    before: Flow | None
    after: Flow | None
    rounds: tuple[Round, ...]
    rank: tuple[bool, float]  # any broken limit comes before the highest loading


class GridRecord:
    def __init__(self, network: Network, hours: float, folder: OutputFolder) -> None:
        self.network, self._hours = network, hours
        self.moved_kwh: defaultdict[str, float] = defaultdict(float)  # by `Change.action`, limited bids only
        self.limited_kwh: defaultdict[str, float] = defaultdict(float)  # by asset
        self.broken: Counter[tuple[str, str]] = Counter()  # intervals, by kind and element
        self.worst: dict[tuple[str, str], Finding] = {}
        self.redispatch_paid = 0
        self.snapshot: Snapshot | None = None
        self._explained: list[tuple[tuple[bool, bool, float], int, Explained]] = []
        self._rounds = folder.sheet("rounds.csv", "time round policy welfare losses_kw violations")
        self._interventions = folder.sheet("interventions.csv", " ".join(["time", *_Row._fields]))

    @property
    def explained(self) -> list[Explained]:
        """The most severe interventions, in order of time."""
        return sorted((entry for _, _, entry in self._explained), key=lambda entry: entry.top.start)

    def add(self, block: Block) -> GridLine:
        outcomes = [result.plan.grid for result in block.results if result.plan.grid]
        if len(outcomes) != len(block.results):
            raise ValueError("a scenario with a grid needs the DSO's outcome for every interval")
        line = grid_line(outcomes)
        self._write_rounds(block, outcomes)
        busiest = int(np.nan_to_num(line.loading_before).argmax())
        self._consider(int(block.starts[busiest]), outcomes[busiest], (False, line.loading_before[busiest]))
        for index in np.flatnonzero(line.congested | ~line.feasible).tolist():
            intervention = explain(block.results[index], outcomes[index], self.network)
            time = Number(time_text(intervention.start))
            self._interventions.writelines(csv_line([time, *row]) for row in _rows(intervention, self._hours))
            self._count(intervention)
            self._keep(intervention)
        return line

    def _write_rounds(self, block: Block, outcomes: list[GridOutcome]) -> None:
        rounds = [one for outcome in outcomes for one in outcome.rounds]
        interval = owners([len(outcome.rounds) for outcome in outcomes])
        columns = [
            block.time[interval],
            decimals(np.arange(len(rounds)) - np.searchsorted(interval, interval) + 1, 0),
            texts(one.policy for one in rounds),
            rounded(np.array([one.welfare for one in rounds]), 9),
            rounded(np.array([one.losses_kw for one in rounds]), 6),
            decimals(np.array([one.violations for one in rounds], dtype=np.int64), 0),
        ]
        self._rounds.write(join(columns))

    def _consider(self, start: int, outcome: GridOutcome, rank: tuple[bool, float]) -> None:
        if outcome.before and (self.snapshot is None or rank > self.snapshot.rank):
            self.snapshot = Snapshot(start, outcome.before, outcome.after, outcome.rounds, rank)

    def _count(self, intervention: Intervention) -> None:
        for finding in intervention.findings:
            key = finding.kind, finding.element
            self.broken[key] += 1
            self.worst[key] = max(self.worst.get(key, finding), finding, key=lambda one: one.severity)
        for change in intervention.changes:
            if change.limited:
                energy_kwh = abs(change.after_kw - change.before_kw) * self._hours
                self.moved_kwh[change.action] += energy_kwh
                self.limited_kwh[change.asset] += energy_kwh
        self.redispatch_paid += sum(payment.paid for payment in intervention.redispatch)

    def _keep(self, whole: Intervention) -> None:
        if whole.findings:
            self._consider(whole.start, whole.outcome, (True, whole.findings[0].severity))
        outcome = replace(whole.outcome, before=None, after=None, violations_before=(), violations_after=())
        findings, changes = whole.findings[:MOST_FINDINGS], whole.changes[:MOST_CHANGES]
        top = Intervention(whole.start, outcome, findings, changes, [])
        paid = sum(payment.paid for payment in whole.redispatch)
        entry = Explained(top, len(whole.findings), len(whole.changes), paid, whole.outcome.before is None)
        heapq.heappush(self._explained, (whole.severity, -whole.start, entry))
        if len(self._explained) > MOST_EXPLAINED:
            heapq.heappop(self._explained)


def _rows(intervention: Intervention, hours: float) -> Iterator[_Row]:
    outcome = intervention.outcome
    if outcome.before is None:
        yield _Row("diverged")
    for finding in intervention.findings:
        yield from _finding_rows(finding)
    for change in intervention.changes:
        bid = _Row("limit" if change.limited else "response", None, change.member, change.asset)
        before, after = change.before_kw, change.after_kw
        yield bid._replace(
            unit="kw", limit=change.limit_kw, before=before, after=after, kwh=(after - before) * hours
        )
        if change.shed_kw * hours >= 1e-6:
            yield bid._replace(record="shed", kwh=change.shed_kw * hours)
    for payment in intervention.redispatch:
        kwh, price, paid = kwh_text(payment.energy_wh), price_text(payment.price), money_text(payment.paid)
        yield _Row(
            "redispatch", member=payment.member, kwh=Number(kwh), price=Number(price), paid=Number(paid)
        )
    yield _Row("resolved" if outcome.feasible else "unresolved", note=outcome.note)


def _finding_rows(finding: Finding) -> Iterator[_Row]:
    element = finding.element
    yield _Row(finding.kind, element, None, None, finding.unit, finding.limit, finding.before, finding.after)
    for record, side in (("fed_by", finding.sellers), ("taken_by", finding.buyers)):
        for member, percent in side.members:
            yield _Row(record, element, member, share_percent=percent)
        for note, percent in (("other members", side.other_members), ("non-members", side.non_members)):
            if percent:
                yield _Row(record, element, share_percent=percent, note=note)
