"""The pieces that charts and drawings share. Every attribute and text is escaped."""

from collections.abc import Iterable

from markupsafe import Markup, escape

# After Okabe and Ito's palette, whose colours stay apart under the common kinds of colour blindness.
BLUE, ORANGE, GREEN, PINK, SKY, RED = "#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00"
INK, GREY, RULE = "#1c2733", "#8b96a3", "#e4e8ed"
PALETTE = (BLUE, ORANGE, GREEN, PINK, SKY, RED, INK, GREY)


def tag(name: str, /, *children: str, **attributes: str | float | None) -> Markup:
    """An element. `stroke_width` becomes `stroke-width`, `class_` becomes `class`, and None is left out."""
    spelt = "".join(_attribute(key, value) for key, value in attributes.items() if value is not None)
    return Markup(f"<{name}{spelt}>{''.join(map(escape, children))}</{name}>")


def percent(share: float) -> str:
    return f"{100 * share:.2f}%"


def legend(entries: Iterable[tuple[Markup, str]]) -> Markup:
    """Each entry is a symbol, drawn in 18 × 10 pixels, and its meaning."""
    items = (
        tag("li", tag("svg", symbol, width=18, height=10, aria_hidden="true"), label)
        for symbol, label in entries
    )
    return tag("ul", *items, class_="legend")


def patch(colour: str) -> Markup:
    return tag("rect", width=18, height=10, rx=2, fill=colour)


def stroke(colour: str, width: float = 2, dashes: str | None = None) -> Markup:
    return tag("path", d="M0 5H18", stroke=colour, stroke_width=width, stroke_dasharray=dashes)


def figure(title: str, unit: str, *children: Markup) -> Markup:
    return tag("figure", tag("figcaption", title, tag("span", f" {unit}" if unit else "")), *children)


def _attribute(key: str, value: str | float) -> str:
    text = f"{value:.5g}" if isinstance(value, float) else escape(value)
    return f' {key.rstrip("_").replace("_", "-")}="{text}"'
