"""The reward study's page."""

import pandas as pd
from markupsafe import Markup

from gridsettle.files.wording import listed
from gridsettle.outputs.kit.axes import number_axis
from gridsettle.outputs.kit.charts import Series, line_chart
from gridsettle.outputs.kit.page import render
from gridsettle.study.reward.result import RewardStudy, budget_row, main_best, percent
from gridsettle.study.reward.tables import REVERSE_LIMIT

_STORAGE = {False: "Without storage", True: "With storage"}
_TABLE_ROWS = 10


def reward_report(study: RewardStudy) -> str:
    setup, chosen, area = study.setup, budget_row(study), study.area
    best = main_best(study)
    budget, charts = study.budget[study.budget["case"] == setup.case], _Charts(study)
    step = -(-len(area) // _TABLE_ROWS)
    shown = [*area["share"][step - 1 :: step], chosen["share"]]
    return render(
        "gridsettle.study",
        "reward.html",
        study=study,
        setup=setup,
        percent=percent,
        best=[list(rows.itertuples()) for _, rows in best.groupby("case")],
        peaks={storage: _peak_range(best[best["storage"] == storage]) for storage in _STORAGE},
        variants=[
            list(rows.itertuples())
            for _, rows in study.best[study.best["case"] == setup.case].groupby(
                ["price_year", "z"], sort=False
            )
        ],
        chosen=chosen,
        area=list(area[area["share"].isin(shown)].itertuples()),
        budget=[list(rows.itertuples()) for _, rows in budget[budget["share"].isin(shown)].groupby("share")],
        case_charts=[charts.cases(storage) for storage in _STORAGE],
        z_charts=[charts.variants("z", storage) for storage in _STORAGE],
        year_charts=[charts.variants("price_year", storage) for storage in _STORAGE],
        comparison_chart=charts.comparison(),
        reverse_chart=charts.reverse_peak(),
        storage_charts=charts.storage(),
    )


def _peak_range(best: pd.DataFrame) -> tuple[str, str]:
    """The best shares of the cases that have a peak, and which cases those are."""
    peaked = best[best["peak"]]
    if peaked.empty:
        return "no peak", "in any case"
    ends = dict.fromkeys(percent(share) for share in (peaked["best_share"].min(), peaked["best_share"].max()))
    cases = listed(map(str, peaked["case"]))
    return "–".join(ends).replace("%–", "–"), f"in case {cases}" if len(peaked) == 1 else f"in cases {cases}"


class _Charts:
    """Every chart runs over the share of prosumers."""

    def __init__(self, study: RewardStudy) -> None:
        self._study, self._setup = study, study.setup
        self._axis = number_axis(100 * study.area["share"], "Share of prosumers, %")
        self._money = f"{study.setup.currency} for each prosumer"

    def cases(self, storage: bool) -> Markup:
        reward = self._study.reward
        curves = _curves(reward[reward["storage"] == storage], "case", "case {}")
        return line_chart(_STORAGE[storage], self._money, self._axis, curves)

    def variants(self, varied: str, storage: bool) -> Markup:
        """The leading case for each z in the main price year, or for each price year at the main z."""
        table = self._study.sensitivity
        held, label = ("price_year", "z = {:g}") if varied == "z" else ("z", "{}")
        rows = table[
            (table["case"] == self._setup.case)
            & (table["storage"] == storage)
            & (table[held] == table[held].iloc[0])
        ]
        return line_chart(
            _STORAGE[storage], self._money, self._axis, _curves(rows, varied, label, varied == "z")
        )

    def comparison(self) -> Markup:
        reward, schemes = self._study.reward, self._study.comparison
        curves = [
            Series(f"reward, {_STORAGE[storage].lower()}", rows["mean_compensation"])
            for storage, rows in reward[reward["case"] == self._setup.case].groupby("storage")
        ]
        others = [f"full q, {name}" for name, _ in self._setup.price_sources[1:]]
        for scheme, rows in schemes[~schemes["scheme"].isin(others)].groupby("scheme", sort=False):
            curves.append(Series(scheme, rows["mean_compensation"], dashed=True))
        return line_chart(f"Case {self._setup.case} beside other schemes", self._money, self._axis, curves)

    def reverse_peak(self) -> Markup:
        area = self._study.area
        curves = [
            Series("without storage", 100 * area["reverse_peak_ratio"]),
            Series("with storage", 100 * area["reverse_peak_ratio_with_storage"]),
        ]
        limits = [("110%", 100 * REVERSE_LIMIT)]
        return line_chart("Reverse peak", "% of the load peak", self._axis, curves, limits=limits)

    def storage(self) -> list[Markup]:
        area = self._study.area
        times = [
            Series("at least 5% full", 100 * area["storage_charged_share"]),
            Series("full", 100 * area["storage_full_share"]),
        ]
        energy = [
            Series("area's surplus", area["surplus_kwh"] / area["prosumers"]),
            Series("stored", area["stored_kwh"] / area["prosumers"]),
        ]
        return [
            line_chart("Storage in use", "% of intervals", self._axis, times),
            line_chart("Surplus and storage", "kWh for each prosumer", self._axis, energy),
        ]


def _curves(rows: pd.DataFrame, key: str, label: str, sort: bool = True) -> list[Series]:
    return [
        Series(label.format(value), part["mean_compensation"]) for value, part in rows.groupby(key, sort=sort)
    ]
