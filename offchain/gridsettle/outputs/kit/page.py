"""Self-contained HTML pages. Templates extend `base.html` and get `figures` as filters."""

from functools import cache
from importlib.resources import files
from pathlib import Path

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from gridsettle.outputs.kit import figures
from gridsettle.outputs.kit.sheets import replacing


@cache
def stylesheet() -> str:
    return (files(__package__) / "templates" / "style.css").read_text(encoding="utf-8")


@cache
def environment(package: str) -> Environment:
    """The templates in the `templates` folder of `package`, beside the kit's own. All text is escaped."""
    pages = Environment(
        loader=ChoiceLoader([PackageLoader(package), PackageLoader(__package__)]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    pages.globals["stylesheet"] = Markup(stylesheet())
    for show in (figures.number, figures.money, figures.energy, figures.local_time, figures.shorten):
        pages.filters[show.__name__] = show
    pages.filters["counted"] = figures.count
    return pages


def render(package: str, template: str, /, **context: object) -> str:
    return environment(package).get_template(template).render(context)


def write_page(path: Path, package: str, template: str, /, **context: object) -> None:
    with replacing(path) as file:
        file.write(render(package, template, **context).encode())
