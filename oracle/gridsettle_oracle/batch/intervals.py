"""One pass over a scenario's intervals, settling the new ones and correcting those with other readings."""

import logging
import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gridsettle.errors import GridsettleError
from gridsettle.inputs import Inputs
from gridsettle.interval import plan_interval
from gridsettle.period import Period
from gridsettle.results import IntervalResult, Plan
from gridsettle.units import Ints, time_text
from gridsettle_oracle.batch.firm import firm_plan
from gridsettle_oracle.batch.fit import terms_of
from gridsettle_oracle.settling.courier import IN_FLIGHT
from gridsettle_oracle.settling.envelope import Envelope
from gridsettle_oracle.settling.settler import Recorded, Settler, recorded
from gridsettle_oracle.settling.signer import DsoSigner
from gridsettle_oracle.settling.standing import Standing

_GROUP_INTERVALS = IN_FLIGHT // 2  # each takes two transactions or more
_GROUP_S = 2.0  # of processor time in planning, after which what there is gets sent

log = logging.getLogger(__name__)


class Pass:
    """Intervals are planned and journalled in groups, and each group is then sent as a whole."""

    def __init__(
        self, period: Period, settler: Settler, dso: DsoSigner, ids: Ints, unfinished: set[int]
    ) -> None:
        self._period, self._settler, self._dso, self._ids = period, settler, dso, ids
        self._standing = Standing(settler.contracts, ids)
        self._unfinished = unfinished
        self._resumed = self._corrected = self._rebid = 0

    def results(self) -> Iterator[IntervalResult]:
        """Each interval, once it is on the chain."""
        journal, index = self._settler.journal, 0
        while index < len(self._period.scenario.starts):
            with journal.together():
                group = self._record_group(index)
            self._settler.sync()
            self._standing.read_accounts()
            for result in group:
                latest = journal.interval(result.plan.inputs.start)[-1]
                assert latest.mined is not None
                yield replace(
                    result, transaction=latest.mined.transactions[-1].hash, revision=latest.revision
                )
            index += len(group)
        self._announce()

    def _record_group(self, first: int) -> list[IntervalResult]:
        group, deadline, corrected = [], time.thread_time() + _GROUP_S, self._corrected
        for index in range(first, min(first + _GROUP_INTERVALS, len(self._period.scenario.starts))):
            group.append(self._record(index))
            # After a correction, only the chain knows who is past a credit limit.
            if time.thread_time() > deadline or (
                self._corrected > corrected and self._standing.has_credit_limits
            ):
                break
        return group

    def _record(self, index: int) -> IntervalResult:
        inputs = self._period.inputs(index)
        interval = recorded(self._settler.journal, inputs.start)
        plan = self._commit(index, inputs) if interval is None else self._keep(interval, inputs)
        result = self._period.deliver(index, plan)
        revision = self._settler.settle(
            inputs.start, self._ids[plan.schedule.member], result.readings, self._dso
        )
        if revision == 0:
            self._standing.expect(result)
        elif revision:
            self._corrected += 1
        return result

    def _commit(self, index: int, inputs: Inputs) -> Plan:
        inputs, terms = self._standing.apply(inputs), terms_of(self._period.scenario, index)
        if inputs.start in self._unfinished:
            log.warning(
                "%s: its schedule cannot be finished, so it has no local trades", time_text(inputs.start)
            )
            return self._settler.void(inputs, self._ids, self._dso, terms=terms)
        plan = plan_interval(inputs, self._period.dso)
        self._settler.commit(plan, self._ids, self._dso, terms=terms)
        return plan

    def _keep(self, interval: Recorded, now: Inputs) -> Plan:
        envelope = Envelope.decode(self._settler.journal.envelope(interval.schedule))
        plan = firm_plan(envelope, interval.packed, now, self._period.dso)
        firm, present = plan.inputs.bids, plan.inputs.active[now.bids.member]
        pairs = (
            (firm.min_kw, now.bids.min_kw),
            (firm.max_kw, now.bids.max_kw),
            (firm.a, now.bids.a),
            (firm.b, now.bids.b),
        )
        self._resumed += 1
        self._rebid += not all(np.allclose(then[present], today[present]) for then, today in pairs)
        return plan

    def _announce(self) -> None:
        for count, finding in (
            (self._resumed, "committed before this run"),
            (self._rebid, "whose bids have changed since, and whose trades stay firm"),
            (self._corrected, "corrected for other readings"),
        ):
            if count:
                log.info("Intervals %s: %s", finding, f"{count:,}")


def unfinished_starts(settler: Settler, starts: list[int]) -> set[int]:
    """The intervals with part of a schedule on the chain and none in the journal. A whole one is refused."""
    new = sorted(set(starts) - set(settler.journal.starts()))
    stages = {start: found.stage for start, found in zip(new, settler.contracts.progress(new), strict=True)}
    for start, stage in stages.items():
        if stage not in ("none", "committing"):
            raise GridsettleError(
                f"the contract already has a schedule for {time_text(start)} that did not come from "
                f"{settler.journal.folder}. Use the folder that made it, or start the scenario after it"
            )
    return {start for start, stage in stages.items() if stage == "committing"}
