"""How a run turned out, in a few plain sentences. The commands print them and the report opens with them."""

from dataclasses import dataclass
from pathlib import Path
from textwrap import wrap

import numpy as np

from gridsettle.model import Scenario
from gridsettle.outputs.blocks import Lines
from gridsettle.outputs.kit.figures import count, energy, local_time, money, shorten
from gridsettle.outputs.timeline import GridLine, MarketLine
from gridsettle.units import MONEY_SCALE, Ints, money_text

MOST_PRINTED = 16  # members


@dataclass(frozen=True)
class ChainFacts:
    chain_id: int
    token: str
    contract: str
    addresses: tuple[str, ...]  # for each member of the scenario
    gas_used: int
    transactions: int
    audit: str  # the verdict, in words
    audit_passed: bool = True


@dataclass(frozen=True)
class GridSummary:
    policy: str
    line: GridLine
    moved_kwh: tuple[tuple[str, float], ...]  # what the limits brought about, the largest first
    redispatch_paid: int

    @property
    def congested(self) -> int:
        return int(self.line.congested.sum())

    @property
    def unresolved(self) -> int:
        return int((~self.line.feasible).sum())

    @property
    def shed_kwh(self) -> float:
        return float(self.line.shed_kwh.sum())


@dataclass(frozen=True)
class Summary:
    scenario: Scenario
    market: MarketLine
    totals: Lines  # for each member
    grid: GridSummary | None
    chain: ChainFacts | None
    report: Path

    @property
    def sums(self) -> Lines:
        return self.totals.sum()

    @property
    def traded_kwh(self) -> float:
        return int(self.market.traded_wh.sum()) / 1000

    @property
    def covered_percent(self) -> float:
        """How much of what the members drew they had bought from each other."""
        return 100 * int(self.market.covered_wh.sum()) / max(int(self.market.consumed_wh.sum()), 1)

    @property
    def places(self) -> int:
        """Decimals for money: cents, unless the amounts are too small to tell apart in cents."""
        return 2 if np.abs(self.totals.total).max() >= MONEY_SCALE // 10 else 4

    def cash(self, amount: int) -> str:
        least = MONEY_SCALE // 10**self.places
        if 0 < amount < least // 2:
            return f"less than {self.cash(least)}"
        return f"{money(amount, self.places)} {self.scenario.currency}"

    def span(self) -> str:
        scenario, starts = self.scenario, self.market.start
        first, last = (
            local_time(at, scenario.timezone) for at in (starts[0], starts[-1] + 60 * scenario.minutes)
        )
        day = first.partition(", ")[0]
        return f"{first} to {last.removeprefix(f'{day}, ')} ({scenario.timezone})"

    def ranked(self, most: int) -> Ints:
        """Every member by name, or the `most` with the largest and the smallest gains."""
        if len(self.scenario.members) <= most:
            return np.arange(len(self.scenario.members))
        order = np.argsort(-self.totals.gain, kind="stable")
        return np.concatenate([order[: most // 2], order[-(most // 2) :]])

    def trade_sentence(self) -> str:
        if not self.traded_kwh:
            return "No energy was traded locally."
        return (
            f"Members traded {energy(self.traded_kwh)} locally, which covered "
            f"{self.covered_percent:.0f}% of what they drew from the grid."
        )

    def gain_sentence(self) -> str:
        sums, losers = self.sums, int((self.totals.gain < 0).sum())
        gain, reward = int(sums.gain), int(sums.reward)
        verdict = f"{self.cash(abs(gain))} {'better' if gain >= 0 else 'worse'} off"
        split = (
            f": {self.cash(gain - reward)} from the market and {self.cash(reward)} in rewards"
            if reward
            else ""
        )
        behind = f"{count(losers, 'member')} came out behind." if losers else "No member came out behind."
        return f"Together they are {verdict} than with the supplier alone{split}. {behind}"

    def grid_sentence(self) -> str:
        grid = self.grid
        if grid is None:
            return ""
        if not grid.congested:
            return "The grid stayed within its limits in every interval."
        share = f"{grid.congested:,} of {count(len(self.market.start), 'interval')}"
        if grid.policy == "check":
            return f"The grid was congested in {share}, and stayed so: the policy is to check only."
        resolved = grid.congested - grid.unresolved
        which = (
            "none"
            if resolved <= 0
            else f"{resolved:,}"
            if grid.unresolved
            else "all"
            if resolved > 1
            else "it"
        )
        means = [f"{energy(kwh)} {action}" for action, kwh in grid.moved_kwh if kwh >= 0.005]
        sentences = [
            f"The grid was congested in {share}.",
            f"The DSO resolved {which}" + (f", with {_listing(means)}." if means else "."),
            f"Of that, {energy(grid.shed_kwh)} was load shed against its bid."
            if grid.shed_kwh >= 0.0005
            else "",
            f"It paid {self.cash(grid.redispatch_paid)} for redispatch." if grid.redispatch_paid else "",
            f"{count(grid.unresolved, 'interval')} stayed outside the limits." if grid.unresolved else "",
        ]
        return " ".join(filter(None, sentences))

    def estimate_sentence(self) -> str:
        estimated, members = int(self.sums.estimated), int(np.count_nonzero(self.totals.estimated))
        if not estimated:
            return ""
        return f"Settled on estimates: {count(estimated, 'missing reading')} of {count(members, 'member')}."

    def text(self) -> str:
        scenario, chain = self.scenario, self.chain
        size = f"{count(len(scenario.members), 'member')}, {count(len(self.market.start), 'interval')}"
        sentences = (
            self.trade_sentence(),
            self.gain_sentence(),
            self.grid_sentence(),
            self.estimate_sentence(),
        )
        lines = [
            f"{scenario.name}: {size}, {self.span()}",
            "",
            *(line for sentence in sentences for line in wrap(sentence, 100)),
            "",
            *self._table(),
            "",
        ]
        reward = money_text(int(self.sums.reward))
        if chain:
            lines.append(f"Minted  {reward} NRG")
            lines.append(f"Gas     {chain.gas_used:,} in {count(chain.transactions, 'transaction')}")
            lines.append(f"Audit   {chain.audit}")
        else:
            lines.append(f"Reward  {reward} NRG, not minted: this run used no chain")
        lines.append(f"Report  {self.report}")
        return "\n".join(map(_printable, lines))

    def _table(self) -> list[str]:
        totals, names = self.totals, self.scenario.members.name
        shown = self.ranked(MOST_PRINTED if len(names) <= MOST_PRINTED else 10)
        rows = [[self.scenario.currency, "bill", "reward", "supplier alone", "gain"]]
        for name, lines in [
            *((names[member], totals.at(member)) for member in shown),
            ("all members", self.sums),
        ]:
            amounts = lines.account, lines.reward, lines.supplier_alone, lines.gain
            rows.append([shorten(name, 28), *(money(int(amount), self.places) for amount in amounts)])
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        table = ["  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows]
        if len(shown) < len(names):
            table.insert(1 + len(shown) // 2, f"({len(names) - len(shown):,} more in statements.csv)")
        return table


def _listing(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def _printable(line: str) -> str:
    """A name must not steer the terminal, and a true minus sign is missing from many encodings."""
    return "".join(char if char.isprintable() else "?" for char in line.replace("−", "-"))
