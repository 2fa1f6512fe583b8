"""The audit: from a node and an address, the whole history is replayed and held against the contracts."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from gridsettle.errors import GridsettleError
from gridsettle.units import money_text
from gridsettle_oracle.audit import checkpoint as checkpoints
from gridsettle_oracle.audit.folder import FolderEvidence
from gridsettle_oracle.audit.inputs import Conclusion, InputsCheck, InputsObserver, InputsSource
from gridsettle_oracle.audit.replay import History, Observer, Replay
from gridsettle_oracle.audit.selection import EVERYTHING, Selection
from gridsettle_oracle.audit.sheets import LINES, Sheets, open_sheets
from gridsettle_oracle.audit.state import code_mismatches, member_text, nrg_text, state_mismatches
from gridsettle_oracle.audit.verdict import Verdict, counted
from gridsettle_oracle.chain.contracts import Contracts
from gridsettle_oracle.chain.node import ChainMoved, NodeDown
from gridsettle_oracle.journal import Journal

CHECKPOINT_FILE = "audit.json"

_ATTEMPTS = 5
_CODE = "the contracts' code is this release's"
_ALWAYS = Conclusion(
    checked=(
        _CODE,
        "each schedule, reading and correction is signed by the DSO of its time",
        "every account, wallet and reward, and the supply, are what the logs and the rules lead to",
    ),
    not_checked=("that the readings are what the meters said, or that the grid could carry the schedules",),
)


def audit(
    contracts: Contracts,
    *,
    journal: Journal | None = None,
    source: InputsSource | None = None,
    checks: Sequence[InputsCheck] = (),
    selection: Selection = EVERYTHING,
    checkpoint: Path | None = None,
    fresh: bool = False,
    out: Path | None = None,
) -> Verdict:
    """Published inputs come from `source`, or else from `journal`, which also gives the members' names.

    Files in `out`, a selection and `fresh` each need the whole history, so they pass over the checkpoint.
    """
    if wrong_code := code_mismatches(contracts):
        rest = "anything else, since other code's logs may mean anything"
        return Verdict(tuple(wrong_code), "these are not Gridsettle's contracts", (), (rest,))
    folder = journal and FolderEvidence(journal)
    names = {member.id: name for name, member in journal.members().items()} if journal else {}
    source = source or (folder.envelope if folder else None)
    scope = ["inputs", *(type(check).__name__ for check in checks)] if source else []
    history = checkpoints.load(checkpoint, contracts, scope) if checkpoint else None
    if history is None or fresh or out is not None or selection != EVERYTHING:
        history = History()
    remarks = (
        [f"It continues an earlier audit, which passed up to block {history.block.number:,}."]
        if history.block
        else []
    )

    with open_sheets(selection, out) as sheets:
        observers: list[Observer] = [sheets] if out or selection.members else []
        observers += [InputsObserver(source, checks, selection, names)] if source else []
        mismatches = _replay_and_compare(contracts, Replay(contracts, history, observers), names)
        if out is not None:
            sheets.write_statements(out, history.ledger)
    conclusions = [
        _ALWAYS,
        _inputs_conclusion(history, source is not None),
        *(check.conclude() for check in checks),
    ]
    if folder:
        conclusions.append(_folder_conclusion(folder, history))
    mismatches += [found for each in conclusions for found in each.mismatches]
    if checkpoint and not mismatches and selection == EVERYTHING:
        checkpoints.save(checkpoint, contracts, scope, history)
    return Verdict(
        mismatches=tuple(dict.fromkeys(mismatches)),
        extent=_extent(history),
        checked=tuple(item for each in conclusions for item in each.checked),
        not_checked=tuple(item for each in conclusions for item in each.not_checked),
        remarks=(*remarks, *(_statements(sheets, history, names) if selection.members else ())),
    )


def _replay_and_compare(contracts: Contracts, replay: Replay, names: Mapping[int, str]) -> list[str]:
    """A node may keep only its latest states, so the replay catches up with the head before it compares."""
    node, history = contracts.node, replay.history
    for attempts_left in reversed(range(_ATTEMPTS)):
        reached, head = history.block, node.head()
        replay.advance(head)
        try:
            differences = state_mismatches(contracts, history, names)
        except NodeDown:
            raise
        except GridsettleError:
            if not attempts_left or node.head().number <= head.number:
                raise
            continue
        finally:
            if not all(node.holds(block) for block in (reached, head) if block):
                raise ChainMoved("the chain was reorganised during the audit. Run it again")
        # While it mines, a node may answer for its newest block from the next one's state.
        if not differences or node.head().hash == head.hash:
            break
    return [*replay.mismatches, *differences]


def _inputs_conclusion(history: History, has_source: bool) -> Conclusion:
    claim = "the published inputs have the signed hash, and clearing them again gives the schedule"
    if not has_source:
        return Conclusion(not_checked=(f"that {claim}: that needs the oracle's folder or URL",))
    committed = [trace for trace in history.traces.values() if trace.stage != "committing"]
    found = sum(trace.has_inputs for trace in committed)
    others = (
        f"the inputs of {counted(len(committed) - found, 'interval')}, outside the dates or not to be had"
    )
    return Conclusion(
        checked=(f"{claim}, in {counted(found, 'interval')}",) if found else (),
        not_checked=(others,) if found < len(committed) else (),
    )


def _folder_conclusion(folder: FolderEvidence, history: History) -> Conclusion:
    unsent = f"{counted(folder.unsent, 'interval')} that the oracle has journalled and not yet seen mined"
    return Conclusion(
        checked=("the chain holds all that the oracle's journal saw mined",),
        not_checked=(unsent,) if folder.unsent else (),
        mismatches=tuple(folder.mismatches(history)),
    )


def _extent(history: History) -> str:
    assert history.block is not None
    revisions = [trace.next_revision for trace in history.traces.values() if trace.next_revision]
    parts = [counted(len(history.ledger.members), "member"), counted(len(revisions), "settled interval")]
    if corrections := sum(revisions) - len(revisions):
        parts.append(counted(corrections, "correction"))
    if unsettled := len(history.traces) - len(revisions):
        parts.append(f"{unsettled:,} not settled yet")
    return f"{', '.join(parts)}, up to block {history.block.number:,}"


def _statements(sheets: Sheets, history: History, names: Mapping[int, str]) -> list[str]:
    ledger, remarks = history.ledger, []
    for member, lines in sheets.statements(ledger).items():
        account, wallet = ledger.balance[member], ledger.wallets[ledger.members[member].wallet]
        remarks += [
            f"\nStatement of {member_text(member, ledger, names)}",
            *(f"  {line:<9}{money_text(money)}" for line, money in zip(LINES, lines, strict=True)),
            f"  Its account is now {nrg_text(account)}, and its wallet {nrg_text(wallet)}.",
        ]
    return remarks
