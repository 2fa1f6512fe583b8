"""report.html: one self-contained page, whose size is bounded whatever the size of the run."""

from dataclasses import dataclass

import numpy as np

from gridsettle.outputs.battery_record import BatteryRecord
from gridsettle.outputs.blocks import Lines
from gridsettle.outputs.grid_record import GridRecord
from gridsettle.outputs.kit.page import render
from gridsettle.outputs.partners import Partners
from gridsettle.outputs.report_charts import ReportCharts
from gridsettle.outputs.reserve_record import ReserveRecord
from gridsettle.outputs.summary import Summary
from gridsettle.units import Ints, money_text, price_text

MOST_MEMBERS = 200
MOST_ROWS = 20  # in the other tables


@dataclass(frozen=True)
class Details:
    """What the report shows beyond the summary. A part is None where the scenario has no such thing."""

    partners: Partners
    grid: GridRecord | None
    reserve: ReserveRecord | None
    batteries: BatteryRecord | None


def report_page(summary: Summary, details: Details, links: list[str] | None) -> str:
    """`links` leads to each member's statements, where those were written."""
    members = summary.scenario.members
    reserve = details.reserve.by_member if details.reserve else None
    return render(
        __package__,
        "report.html",
        summary=summary,
        scenario=summary.scenario,
        details=details,
        links=links,
        charts=ReportCharts(summary),
        shown_members=summary.ranked(MOST_MEMBERS),
        estimated_members=_largest(summary.totals.estimated.astype(np.int64)),
        reserve_members=_largest(np.ceil(reserve.need_kwh + reserve.sold_kwh).astype(np.int64))
        if reserve
        else (),
        communities=_groups(summary.totals, members.community, members.community_names),
        areas=_groups(summary.totals, members.area, members.area_names),
        most_rows=MOST_ROWS,
        exact=money_text,
        price=price_text,
    )


def _largest(amounts: Ints) -> list[int]:
    return np.argsort(-amounts, kind="stable")[: np.count_nonzero(amounts)].tolist()


def _groups(totals: Lines, group: Ints, names: tuple[str, ...]) -> list[tuple[str, int, Lines]]:
    """Each group's name, size and sums, the largest first. A single group says nothing new."""
    sizes = np.bincount(group, minlength=len(names))
    chosen = _largest(sizes)[:MOST_MEMBERS] if len(names) > 1 else []
    return [(names[one], int(sizes[one]), totals.at(np.flatnonzero(group == one)).sum()) for one in chosen]
