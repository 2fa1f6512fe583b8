"""Charts as inline SVG, with no scripts. Each function returns a `<figure>` to put in a template.

Labels are placed in percent and only the curves are stretched, so text keeps its size on any screen.
A nan leaves a gap. For long periods, gather the values first with `axes.time_bins`.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from markupsafe import Markup
from numpy.typing import ArrayLike

from gridsettle.outputs.kit.axes import Axis, Scale, value_scale
from gridsettle.outputs.kit.figures import number, shorten
from gridsettle.outputs.kit.svg import GREY, INK, PALETTE, RULE, figure, legend, patch, percent, stroke, tag
from gridsettle.units import Floats

_HEIGHT = 190  # of a plot, in pixels
_SIDE = 2000  # of the square that curves are drawn in
_DASHES = "5 4"
_LABEL = 18  # characters of a row's label
_SHADES = ("#e3f0f8", "#b4d7ec", "#74b3d9", "#2f86bd", "#08508a")


@dataclass(frozen=True)
class Series:
    label: str
    values: ArrayLike
    colour: str = ""  # from `svg`; the palette's next by default
    dashed: bool = False

    @property
    def floats(self) -> Floats:
        return np.asarray(self.values, dtype=float)


def line_chart(
    title: str,
    unit: str,
    axis: Axis,
    series: Sequence[Series],
    *,
    limits: Sequence[tuple[str, float]] = (),
    zero: bool = True,
) -> Markup:
    """Steps on a time axis and lines on a number axis. `limits` are labelled levels."""
    values = [line.floats for line in series] + [np.array([level for _, level in limits])]
    scale = value_scale(np.concatenate(values), zero=zero)
    curves, keys = [], []
    for line, colour in zip(series, _colours(series), strict=True):
        dashes, width = (_DASHES, 1.5) if line.dashed else (None, 2 if len(axis.left) < 200 else 1.4)
        path = "".join(f"M{_points(*run)}h0" for run in _runs(axis, scale.share(line.floats)))
        curves.append(tag("path", d=path, stroke=colour, stroke_width=width, stroke_dasharray=dashes))
        keys.append((stroke(colour, 2, dashes), line.label))
    marks = [_limit(label, _y(scale, level)) for label, level in limits]
    group = tag("g", *curves, fill="none", stroke_linecap="round")
    return figure(title, unit, legend(keys if len(keys) > 1 else ()), _plot(title, axis, scale, group, marks))


def area_chart(title: str, unit: str, axis: Axis, series: Sequence[Series]) -> Markup:
    """Stacked areas: positive values pile upward and negative ones downward."""
    values = np.nan_to_num([layer.floats for layer in series])
    stacks = [np.cumsum(side(values, 0), axis=0) for side in (np.maximum, np.minimum)]
    scale = value_scale(stacks)
    base = round(_SIDE * (1 - float(scale.share(0))))
    colours = _colours(series)
    areas = []
    # Each layer is filled from zero, the outermost first, so that no seams show between them.
    for index in reversed(range(len(series))):
        tops = (
            stack[index] for stack, sign in zip(stacks, (1, -1), strict=True) if any(sign * values[index] > 0)
        )
        runs = (run for top in tops for run in _runs(axis, scale.share(top)))
        path = "".join(f"M{x[0]} {base} {_points(x, y)}V{base}z" for x, y in runs)
        areas.append(tag("path", d=path, fill=colours[index]))
    keys = legend((patch(colour), layer.label) for layer, colour in zip(series, colours, strict=True))
    return figure(title, unit, keys, _plot(title, axis, scale, tag("g", *areas), []))


def bar_chart(
    title: str, unit: str, labels: Sequence[str], series: Sequence[Series], *, places: int = 2
) -> Markup:
    """A group of horizontal bars for each label, one for each series, with their values."""
    values = np.array([bars.floats for bars in series]).reshape(len(series), len(labels))
    drawn = np.nan_to_num(values)
    low = float(drawn.min(initial=0))
    scale = Scale(low, float(drawn.max(initial=0)) or float(low == 0), ())
    colours, zero = _colours(series), float(scale.share(0))
    pitch = 15 * len(series) + 8
    parts = []
    for row, label in enumerate(labels):
        parts.append(_row_label(label, -8, pitch * (row + 0.5)))
        for index, colour in enumerate(colours):
            top, end = pitch * row + 15 * index + 4, float(scale.share(drawn[index, row]))
            x, width = percent(min(zero, end)), percent(abs(end - zero))
            parts.append(tag("rect", x=x, y=top, width=width, height=14, fill=colour))
            text = number(float(values[index, row]), places)
            parts.append(tag("text", text, x=percent(max(zero, end)), dx=5, y=top + 11))
    parts.append(tag("line", x1=percent(zero), x2=percent(zero), y2="100%", stroke=GREY))
    keys = [(patch(colour), bars.label) for bars, colour in zip(series, colours, strict=True)]
    picture = tag("svg", *parts, width="100%", height=pitch * len(labels), role="img", aria_label=title)
    return figure(title, unit, legend(keys if len(keys) > 1 else ()), tag("div", picture, class_="bars"))


def heat_map(
    title: str,
    unit: str,
    rows: Sequence[str],
    columns: Sequence[str],
    values: ArrayLike,
    *,
    places: int = 1,
    darkest: float | None = None,
) -> Markup:
    """A shaded cell for each row and column, which shows its value where that fits. nan stays blank.

    The shades reach up to `darkest`, or else to the largest value.
    """
    cells = np.asarray(values, dtype=float).reshape(len(rows), len(columns))
    finite = cells[np.isfinite(cells)]
    edges = np.linspace(finite.min(initial=0), darkest or finite.max(initial=0), len(_SHADES) + 1)
    wide = max(28, min(64, 780 // max(len(columns), 1)))
    left, top = (
        12 + size * min(_LABEL, max(map(len, names), default=0)) for size, names in ((7, rows), (6, columns))
    )
    parts = [_row_label(label, left - 6, top + 24 * (row + 0.5)) for row, label in enumerate(rows)]
    for column, label in enumerate(columns):
        place = f"translate({left + wide * (column + 0.5)} {top - 6}) rotate(-50)"
        parts.append(tag("text", shorten(label, _LABEL), tag("title", label), transform=place))
    for row, column in np.ndindex(cells.shape):
        value, x, y = float(cells[row, column]), left + wide * column, top + 24 * row
        shade = int(np.searchsorted(edges[1:-1], value))
        text = number(value, places)
        tip = tag("title", f"{rows[row]}, {columns[column]}: {text} {unit}") if np.isfinite(value) else ""
        fill = _SHADES[shade] if tip else "#f8f9fa"
        parts.append(tag("rect", tip, x=x, y=y, width=wide - 1, height=23, fill=fill))
        if tip and 7 * len(text) < wide:
            span = tag("tspan", text, fill="#fff" if shade > 2 else INK)
            parts.append(tag("text", span, x=x + wide // 2, y=y + 16, text_anchor="middle"))
    width, height = left + wide * len(columns) + 60, top + 24 * len(rows)
    picture = tag(
        "svg",
        *parts,
        width=width,
        height=height,
        viewBox=f"0 0 {width} {height}",
        role="img",
        aria_label=title,
    )
    ranges = [f"to {number(edge, places)}" for edge in edges[1:-1]] + ["more"]
    keys = legend(zip(map(patch, _SHADES), ranges, strict=True))
    return figure(title, unit, keys, tag("div", picture, class_="scroll", tabindex=0))


def _colours(series: Sequence[Series]) -> list[str]:
    return [one.colour or PALETTE[index % len(PALETTE)] for index, one in enumerate(series)]


def _y(scale: Scale, value: float) -> float:
    return round(_HEIGHT * (1 - float(scale.share(value)))) + 0.5


def _runs(axis: Axis, shares: Floats) -> list[tuple[list[int], list[int]]]:
    """The unbroken stretches of a curve, as whole coordinates."""
    kept = np.flatnonzero(np.isfinite(shares))
    broken = np.diff(kept) > 1
    if np.any(axis.right > axis.left):
        broken |= axis.left[kept[1:]] > axis.right[kept[:-1]]
    runs = []
    for run in np.split(kept, np.flatnonzero(broken) + 1) if len(kept) else ():
        x = _SIDE * axis.scale.share(np.column_stack([axis.left[run], axis.right[run]]).ravel())
        y = _SIDE * (1 - np.repeat(shares[run], 2))
        runs.append((np.rint(x).astype(int).tolist(), np.rint(y).astype(int).tolist()))
    return runs


def _points(x: list[int], y: list[int]) -> str:
    moves = [f"{x[0]} {y[0]}"]
    for i in range(1, len(x)):
        if y[i] != y[i - 1]:
            moves.append(f"V{y[i]}" if x[i] == x[i - 1] else f"L{x[i]} {y[i]}")
        elif i == len(x) - 1 or y[i] != y[i + 1]:
            moves.append(f"H{x[i]}")
    return "".join(moves)


def _plot(title: str, axis: Axis, scale: Scale, curves: Markup, marks: list[Markup]) -> Markup:
    parts = []
    for value, text in scale.ticks:
        y = _y(scale, value)
        parts.append(tag("line", x2="100%", y1=y, y2=y, stroke=GREY if value == 0 else RULE))
        parts.append(tag("text", text, x=-7, y=y + 4, text_anchor="end"))
    for index, (value, text) in enumerate(axis.scale.ticks):
        x = percent(float(axis.scale.share(value)))
        minor = "minor" if index % 2 and len(axis.scale.ticks) > 5 else None
        parts.append(tag("line", x1=x, x2=x, y1=_HEIGHT, y2=_HEIGHT + 5, stroke=GREY))
        parts.append(tag("text", text, x=x, y=_HEIGHT + 19, text_anchor="middle", class_=minor))
    if axis.title:
        parts.append(tag("text", axis.title, x="50%", y=_HEIGHT + 37, text_anchor="middle"))
    box = f"0 0 {_SIDE} {_SIDE}"
    parts.append(tag("svg", curves, width="100%", height=_HEIGHT, viewBox=box, preserveAspectRatio="none"))
    height = _HEIGHT + (42 if axis.title else 24)
    picture = tag("svg", *parts, *marks, width="100%", height=height, role="img", aria_label=title)
    return tag("div", picture, class_="plot")


def _limit(label: str, y: float) -> Markup:
    line = tag("line", x2="100%", y1=y, y2=y, stroke=INK, stroke_dasharray="2 3")
    return line + tag("text", label, x="100%", y=y - 4, text_anchor="end", class_="halo")


def _row_label(label: str, x: float, y: float) -> Markup:
    short = shorten(label, _LABEL)
    return tag("text", short, tag("title", label) if short != label else "", x=x, y=y + 4, text_anchor="end")
