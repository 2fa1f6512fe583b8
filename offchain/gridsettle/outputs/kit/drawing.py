"""A grid drawn as inline SVG, coloured by loading, with the buses outside their voltage band marked."""

import numpy as np
from markupsafe import Markup

from gridsettle.grid.network import Flow, Network
from gridsettle.outputs.kit.figures import number, shorten
from gridsettle.outputs.kit.layout import bus_layout
from gridsettle.outputs.kit.svg import BLUE, GREY, INK, ORANGE, figure, legend, stroke, tag
from gridsettle.units import Floats, Ints

_WIDTH, _MOST_HEIGHT, _MARGIN = 440, 360, 28
_ALARM = "#c4161c"
_CLASSES = (  # the width tells them apart without colour too
    ("under 50% of its limit", GREY, 1.4),
    ("50 to 80%", BLUE, 2.2),
    ("80 to 100%", ORANGE, 3.2),
    ("overloaded", _ALARM, 4.5),
)
_UP, _DOWN, _SQUARE = "m0 -5l5 9h-10z", "m0 5l5 -9h-10z", "m-4 -4h8v8h-8z"
_MOST_DOTTED, _MOST_NAMED = 200, 20  # buses
_ROUNDING = 1e-6  # a value this close to its limit is on it


def grid_drawing(title: str, network: Network, flow: Flow, layout: Floats | None = None) -> Markup:
    """A `<figure>` with its legend. Pass `layout=bus_layout(network)` to draw one grid many times."""
    xy, height = _fit(bus_layout(network) if layout is None else layout)
    use = np.nan_to_num(flow.loading_percent / network.max_loading_percent)
    classes = np.searchsorted([0.5, 0.8, 1 + _ROUNDING], use)
    ends = np.hstack([xy[network.node_bus[network.from_node]], xy[network.node_bus[network.to_node]]])
    high = network.node_bus[flow.voltage_pu > network.max_voltage_pu + _ROUNDING]
    low = network.node_bus[flow.voltage_pu < network.min_voltage_pu - _ROUNDING]
    parts = [
        *_branches(network, ends, classes),
        *_buses(network, xy),
        _marks(xy[network.source_bus], _SQUARE, INK),
        _marks(_thinned(xy[high]), _UP, _ALARM),
        _marks(_thinned(xy[low]), _DOWN, _ALARM),
    ]
    if use.any():
        worst = int(use.argmax())
        text = f"{shorten(network.branch_name[worst], 30)}: {number(flow.loading_percent[worst], 0)}%"
        parts.append(_callout(text, (ends[worst, :2] + ends[worst, 2:]) / 2))
    keys = [(stroke(colour, width), label) for label, colour, width in _CLASSES]
    centre = np.array([[9.0, 5.0]])
    keys.append((_marks(centre, _SQUARE, INK), "source"))
    if "transformer" in network.branch_kind:
        keys.append((_ring(centre[0], 4, GREY, 1.5), "transformer"))
    for buses, shape, label in ((high, _UP, "voltage too high"), (low, _DOWN, "voltage too low")):
        if len(buses):
            keys.append((_marks(centre, shape, _ALARM), label))
    picture = tag(
        "svg", *parts, viewBox=f"0 0 {_WIDTH} {height}", class_="drawing", role="img", aria_label=title
    )
    return figure(title, "", picture, legend(keys))


def _fit(layout: Floats) -> tuple[Floats, int]:
    """Page coordinates, centred, and the height that they take."""
    span = np.maximum(layout.max(axis=0), 1e-9)
    xy = layout * min((_WIDTH - 2 * _MARGIN) / span[0], (_MOST_HEIGHT - 2 * _MARGIN) / span[1])
    width, height = xy.max(axis=0)
    page = np.column_stack([xy[:, 0] + (_WIDTH - width) / 2, height - xy[:, 1] + _MARGIN + 12])
    return page.round(1), round(height) + 2 * _MARGIN + 12


def _branches(network: Network, ends: Floats, classes: Ints) -> list[Markup]:
    """The most loaded go on top, so that parallel branches and phases show their worst."""
    thin = 1.0 if len(network.bus_name) <= _MOST_DOTTED else 0.6
    transformer = np.array([kind == "transformer" for kind in network.branch_kind], dtype=bool)
    radius = 9 if transformer.sum() <= 12 else 3
    lines, rings = [], []
    for index, (_, colour, width) in enumerate(_CLASSES):
        chosen = np.unique(ends[classes == index], axis=0).tolist()
        path = "".join("M{:g} {:g} {:g} {:g}".format(*segment) for segment in chosen)
        lines.append(tag("path", d=path, stroke=colour, stroke_width=width * thin, stroke_linecap="round"))
        for segment in np.unique(ends[transformer & (classes == index)], axis=0):
            rings.append(_ring((segment[:2] + segment[2:]) / 2, radius, colour, width * thin))
    return lines + rings


def _buses(network: Network, xy: Floats) -> list[Markup]:
    if len(xy) > _MOST_DOTTED:
        return []
    named = len(xy) <= _MOST_NAMED and max(map(len, network.bus_name)) <= 6
    parts = []
    for name, (x, y) in zip(network.bus_name, xy.tolist(), strict=True):
        parts.append(tag("circle", tag("title", name), cx=x, cy=y, r=3 if len(xy) < 50 else 1.5, fill=INK))
        if named:
            parts.append(tag("text", name, x=x + 6, y=y + 15))
    return parts


def _ring(centre: Floats, radius: float, colour: str, width: float) -> Markup:
    return tag("circle", cx=centre[0], cy=centre[1], r=radius, fill="#fff", stroke=colour, stroke_width=width)


def _thinned(xy: Floats) -> Floats:
    """One point in each small square, so that hundreds of marks do not hide the lines under them."""
    return xy if len(xy) <= _MOST_NAMED else xy[np.unique(xy // 22, axis=0, return_index=True)[1]]


def _marks(xy: Floats, shape: str, colour: str) -> Markup:
    path = "".join(f"M{x:g} {y:g}{shape}" for x, y in np.unique(xy, axis=0).tolist())
    return tag("path", d=path, fill=colour, stroke="#fff", stroke_width=0.6)


def _callout(text: str, point: Floats) -> Markup:
    """A label above the drawing, with a hairline to its branch."""
    x, y = point.tolist()
    half = 3.6 * len(text) + 6
    line = tag("path", d=f"M{x:g} 23V{y:g}", stroke=INK, stroke_width=0.7, stroke_dasharray="2 2")
    return line + tag(
        "text", text, x=min(max(x, half), _WIDTH - half), y=18, text_anchor="middle", class_="halo"
    )
