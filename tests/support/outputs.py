"""Small scenarios for the output files, and readers for what is written."""

import csv
import shutil
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from html.parser import HTMLParser

import numpy as np

from gridsettle.outputs import write_outputs
from gridsettle.period import Period
from gridsettle.scenario import load_scenario
from support.paths import EXAMPLES

SETTINGS = """
name = "Test street"
currency = "EUR"
timezone = "Europe/Berlin"
interval_minutes = {minutes}
[tariff]
import = {import_price}
export = 0.051237
grid_fee = 0.010001
[market]
price = "mid"
[reward]
q = 0.1
a = 40.0
"""


def read_rows(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def write_rows(path, rows):
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(rows)


def total(rows, column):
    return sum(Decimal(row[column]) for row in rows)


def contents(folder):
    """Every file's bytes and every folder, hidden ones included."""
    return {
        path.relative_to(folder).as_posix(): path.is_file() and path.read_bytes()
        for path in folder.rglob("*")
    }


def example(name, folder, *changes):
    """A copy of a bundled scenario, with (old, new) replacements in its settings."""
    shutil.copytree(EXAMPLES / name, folder)
    settings = (folder / "scenario.toml").read_text()
    for old, new in changes:
        assert old in settings
        settings = settings.replace(old, new)
    (folder / "scenario.toml").write_text(settings)
    return folder


def metered(folder, members, first, intervals, *, minutes=15, import_price=0.303031, size_kwh=2.0, skip=None):
    """Seeded readings from `first` (UTC). `members` is the table of members.csv, with its header.

    `skip(interval, member)` says which readings to leave out.
    """
    folder.mkdir()
    (folder / "scenario.toml").write_text(SETTINGS.format(minutes=minutes, import_price=import_price))
    write_rows(folder / "members.csv", members)
    rng, start = np.random.default_rng(1), datetime.fromisoformat(first).replace(tzinfo=UTC)
    rows = [("time", "member", "import_kwh", "export_kwh")]
    for interval in range(intervals):
        time = (start + timedelta(minutes=minutes * interval)).isoformat()
        for name, *_ in members[1:]:
            net_kwh = rng.uniform(-size_kwh, size_kwh)
            if not (skip and skip(interval, name)):
                rows.append((time, name, f"{max(-net_kwh, 0):.3f}", f"{max(net_kwh, 0):.3f}"))
    write_rows(folder / "meters.csv", rows)
    return folder


def clear(scenario, out, **options):
    period = Period(load_scenario(scenario))
    return write_outputs(period, period.results(), out, **options)


class Page(HTMLParser):
    """A page's elements, links, text and table rows."""

    def __init__(self, html):
        super().__init__()
        self.elements, self.rows, self._text, self._in_cell = [], [], [], False
        self.feed(html if isinstance(html, str) else html.read_text(encoding="utf-8"))
        self.text = " ".join("".join(self._text).split())
        self.rows = [[" ".join(cell.split()) for cell in row] for row in self.rows]

    def handle_starttag(self, tag, attrs):
        self.elements.append((tag, dict(attrs)))
        if tag == "tr":
            self.rows.append([])
        elif tag in ("td", "th"):
            self.rows[-1].append("")
            self._in_cell = True

    def handle_endtag(self, tag):
        self._in_cell &= tag != "table"

    def handle_data(self, data):
        self._text.append(data)
        if self._in_cell:
            self.rows[-1][-1] += data

    def all(self, tag):
        return [attributes for name, attributes in self.elements if name == tag]

    def row(self, first_cell):
        return next(row for row in self.rows if row[0] == first_cell)
