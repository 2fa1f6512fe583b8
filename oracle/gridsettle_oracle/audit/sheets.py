"""`trades.csv` and `statements.csv` from the chain alone, with ids and addresses for names."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import BinaryIO

import numpy as np
from eth_utils.address import to_checksum_address

from gridsettle.errors import GridsettleError
from gridsettle.outputs.folder import LIST
from gridsettle.outputs.kit.sheets import Cell, Number, replacing, write_csv
from gridsettle.settlement import Schedule
from gridsettle.units import Money, kwh_text, money_text, price_text, time_text
from gridsettle_oracle.audit.ledger import Ledger, Payment
from gridsettle_oracle.audit.replay import History
from gridsettle_oracle.audit.selection import Selection
from gridsettle_oracle.chain.codec import PackedSchedule

LINES = ("trades", "supplier", "services", "reward")
_TRADES_HEADER = b"time,seller,buyer,kwh,price,seller_address,buyer_address\n"

_checksummed = cache(to_checksum_address)


class Sheets:
    """Sums the selection's statements, and writes its trades as they come if it is given a file."""

    def __init__(self, selection: Selection, trades: BinaryIO | None = None) -> None:
        self._selection, self._trades = selection, trades
        self._lines: Money = np.zeros((1, len(LINES)), dtype=object)  # by id

    def committed(self, packed: PackedSchedule, history: History) -> Sequence[str]:
        schedule, selection = packed.schedule, self._selection
        if self._trades is None or not selection.covers(schedule.start):
            return []
        trades, when, members = schedule.trades, time_text(schedule.start), history.ledger.members
        columns = (
            schedule.member[trades.seller],
            schedule.member[trades.buyer],
            trades.energy_wh,
            trades.price,
        )
        rows = (
            f"{when},{seller},{buyer},{kwh_text(energy_wh)},{price_text(price)},"
            f"{_checksummed(members[seller].wallet)},{_checksummed(members[buyer].wallet)}\n"
            for seller, buyer, energy_wh, price in np.column_stack(columns).tolist()
            if selection.includes(seller) or selection.includes(buyer)
        )
        self._trades.write("".join(rows).encode())
        return []

    def paid(self, schedule: Schedule, payment: Payment) -> None:
        if self._selection.covers(schedule.start):
            self._make_room(int(schedule.member.max(initial=0)))
            self._lines[schedule.member] += np.column_stack([getattr(payment, line) for line in LINES])

    def statements(self, ledger: Ledger) -> dict[int, list[int]]:
        """Money on each of `LINES`, for each selected member."""
        self._make_room(max(ledger.members, default=0))
        return {
            member: self._lines[member].tolist()
            for member in ledger.members
            if self._selection.includes(member)
        }

    def write_statements(self, out: Path, ledger: Ledger) -> None:
        rows: Iterator[tuple[Cell, ...]] = (
            (
                member,
                _checksummed(ledger.members[member].wallet),
                *(Number(money_text(line)) for line in lines),
            )
            for member, lines in self.statements(ledger).items()
        )
        write_csv(out / "statements.csv", ("id", "address", *LINES), rows)

    def _make_room(self, member: int) -> None:
        if (missing := member + 1 - len(self._lines)) > 0:
            self._lines = np.vstack([self._lines, np.zeros((missing, len(LINES)), dtype=object)])


@contextmanager
def open_sheets(selection: Selection, out: Path | None) -> Iterator[Sheets]:
    if out is None:
        yield Sheets(selection)
        return
    if (out / LIST).exists():
        raise GridsettleError(
            f"{out} holds a run's own trades.csv and statements.csv. Give --out another folder"
        )
    with replacing(out / "trades.csv") as file:
        file.write(_TRADES_HEADER)
        yield Sheets(selection, file)
