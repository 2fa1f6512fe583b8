"""A scenario from its bids to an audited chain."""

import logging
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gridsettle.errors import GridsettleError
from gridsettle.model import Scenario
from gridsettle.outputs import ChainFacts, Summary, progress, write_outputs
from gridsettle.period import Period
from gridsettle_oracle.audit import CHECKPOINT_FILE, audit
from gridsettle_oracle.batch.fit import check_fit
from gridsettle_oracle.batch.intervals import Pass, unfinished_starts
from gridsettle_oracle.chain.node import NodeDown
from gridsettle_oracle.journal import Enrolled
from gridsettle_oracle.settling.courier import Refused
from gridsettle_oracle.settling.folder import DEPLOYMENT_FILE, open_settler, read_deployment, write_deployment
from gridsettle_oracle.settling.settler import OUTDATED, Settler
from gridsettle_oracle.settling.setup import bind, enrol, require_role
from gridsettle_oracle.settling.signer import LocalDso

_PASSES = 20

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Target:
    """Where to settle. With nothing given, on a devnet that is kept in the output folder."""

    rpc: str | None = None
    contract: str | None = None  # a deployment that was made elsewhere
    keystores: Path | None = None
    password_file: Path | None = None


def run_scenario(scenario: Scenario, out: Path, target: Target, *, statements: bool = True) -> Summary:
    """Settle what the folder `out` lacks of `scenario`, and write its files as the chain has them."""
    period = Period(scenario)
    with open_settler(out, target.rpc, target.keystores, target.password_file) as settler:
        check_fit(scenario, settler.journal)
        bind(settler, target.contract or _contract_left_in(out, settler, target))
        for _ in range(_PASSES):
            _catch_up(settler)
            losses = settler.losses
            try:
                return _settle(period, settler, out, statements)
            except NodeDown:
                raise
            except GridsettleError as error:
                outdated = isinstance(error, Refused) and error.error in OUTDATED
                if not outdated and settler.losses == losses and settler.is_intact():
                    raise
                cause = error
            period = Period(scenario, period.dso)
        raise cause


def _contract_left_in(out: Path, settler: Settler, target: Target) -> str | None:
    """From a `deployment.json` that was put into a new folder."""
    if target.rpc is None or settler.journal.fact("contract") or not (out / DEPLOYMENT_FILE).exists():
        return None
    return read_deployment(out / DEPLOYMENT_FILE).contract


def _catch_up(settler: Settler) -> None:
    """Send what the journal has. What the contract can no longer take is dropped, to be planned again."""
    while True:
        try:
            return settler.sync()
        except Refused as refusal:
            if refusal.entry.start is None or refusal.error not in OUTDATED:
                raise
            log.warning("Planning again: %s", refusal)
            settler.abandon(refusal.entry.start)


def _settle(period: Period, settler: Settler, out: Path, statements: bool) -> Summary:
    losses = settler.losses
    for role in ("oracle", "dso"):
        require_role(settler, role)
    unfinished = unfinished_starts(settler, period.scenario.starts.tolist())
    members = enrol(settler, period.scenario.members)
    write_deployment(settler.journal, settler.contracts)
    ids = np.array([member.id for member in members], dtype=np.int64)
    intervals = Pass(period, settler, LocalDso(settler.keys.key("dso")), ids, unfinished)
    results = progress(intervals.results(), len(period.scenario.starts))
    return write_outputs(
        period, results, out, chain=lambda: _audited(settler, members, losses), statements=statements
    )


def _audited(settler: Settler, members: list[Enrolled], losses: int) -> ChainFacts:
    journal, contracts = settler.journal, settler.contracts
    verdict = audit(contracts, journal=journal, checkpoint=journal.folder / CHECKPOINT_FILE)
    if settler.losses != losses or not settler.is_intact():
        # The statements so far name transactions that are gone.
        raise GridsettleError("the chain keeps losing blocks")
    for mismatch in verdict.shown():
        log.error("Audit: %s", mismatch)
    transactions, gas = journal.spent()
    return ChainFacts(
        chain_id=settler.node.chain_id,
        token=contracts.token.address,
        contract=contracts.settlement.address,
        addresses=tuple(member.address for member in members),
        gas_used=gas,
        transactions=transactions,
        audit=verdict.sentence(),
        audit_passed=verdict.passed,
    )
