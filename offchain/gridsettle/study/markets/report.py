"""The market study's page."""

import pandas as pd
from markupsafe import Markup

from gridsettle.outputs.kit.charts import Series, bar_chart, heat_map
from gridsettle.outputs.kit.page import render
from gridsettle.study.markets.result import NONE, SUPPLIER_ALONE, MarketStudy, best_cases

_MOST_MEMBERS = 30


def market_report(study: MarketStudy) -> str:
    """The designs are compared under the first policy, and the policies under the first design."""
    markets, currency = study.markets, study.setup.currency
    first = markets.iloc[0]
    dispatches = markets.drop_duplicates(["level", "policy", "design"])
    designs, policies = (dispatches[dispatches[key] == first[key]] for key in ("policy", "design"))
    local = designs[designs["design"] != SUPPLIER_ALONE]
    return render(
        "gridsettle.study",
        "markets.html",
        setup=study.setup,
        first=first,
        has_grid=first["policy"] != NONE,
        cases=len(markets),
        best=list(best_cases(study).itertuples()),
        levels=[(level, list(rows.itertuples())) for level, rows in dispatches.groupby("level", sort=False)],
        design_charts=[
            _bars("Welfare", currency, designs, "design", designs["welfare"]),
            _bars(
                "Bought locally", "% of all that members buy", designs, "design", 100 * designs["local_share"]
            ),
            *(
                _energy_bars(title, designs, "design", f"{title.lower()}_kwh")
                for title in ("Import", "Export")
            ),
        ],
        policy_charts=[
            _bars("Welfare", currency, policies, "policy", policies["welfare"]),
            _bars(
                "Intervals that break a limit", "", policies, "policy", policies["infeasible_intervals"], 0
            ),
            _energy_bars("Load served", policies, "policy", "load_served_kwh"),
            _energy_bars("Load shed", policies, "policy", "shed_kwh"),
            _energy_bars("Sun and wind curtailed", policies, "policy", "curtailed_kwh"),
            _energy_bars("Losses", policies, "policy", "losses_kwh"),
        ],
        gain_map=_gain_map(study) if len(local) else "",
        shares=[
            list(rows.itertuples())
            for _, rows in markets[
                (markets["policy"] == first["policy"]) & (markets["design"] != SUPPLIER_ALONE)
            ].groupby(["design", "price_rule"], sort=False)
        ],
    )


def _bars(
    title: str, unit: str, rows: pd.DataFrame, key: str, values: pd.Series, places: int | None = None
) -> Markup:
    """A group for each level, with a bar for each design or policy."""
    labels = [f"{level:g} × sun and wind" for level in rows["level"].unique()]
    series = [Series(name, part) for name, part in values.groupby(rows[key], sort=False)]
    return bar_chart(title, unit, labels, series, places=_places(values) if places is None else places)


def _energy_bars(title: str, rows: pd.DataFrame, key: str, column: str) -> Markup:
    unit, size = ("MWh", 1000) if rows[column].max() >= 10_000 else ("kWh", 1)
    return _bars(title, unit, rows, key, rows[column] / size)


def _gain_map(study: MarketStudy) -> Markup:
    """At the first level and under the first policy. Of many members, those who gain most and least."""
    gains, first = study.gains, study.markets.iloc[0]
    rows = gains[
        (gains["level"] == first["level"])
        & (gains["policy"] == first["policy"])
        & (gains["design"] != SUPPLIER_ALONE)
    ]
    table = rows.pivot_table("gain", "member", ["design", "price_rule"], sort=False)
    table = table.loc[table.mean(axis=1).sort_values(ascending=False, kind="stable").index]
    title = "Each member's gain"
    if len(table) > _MOST_MEMBERS:
        half = _MOST_MEMBERS // 2
        table, title = pd.concat([table.head(half), table.tail(half)]), f"The {half} highest and lowest gains"
    columns = [f"{design} {rule}" for design, rule in table.columns]
    return heat_map(
        title, study.setup.currency, list(table.index), columns, table, places=_places(rows["gain"])
    )


def _places(values: pd.Series) -> int:
    largest = values.abs().max()
    return 0 if largest >= 1000 else 1 if largest >= 100 else 2
