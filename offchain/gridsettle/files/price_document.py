"""ENTSO-E's day-ahead prices as XML (a Publication_MarketDocument)."""

import re
from collections.abc import Iterator
from datetime import datetime
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element

from gridsettle.errors import InputError
from gridsettle.files.limits import MAX_INTERVALS
from gridsettle.files.numbers import plain
from gridsettle.files.xml import elements


class Quote(NamedTuple):
    start: int
    end: int
    price: Decimal  # per kWh
    row: int | None = None


def read_price_document(path: Path) -> tuple[dict[str, list[Quote]], str]:
    """The prices of each zone, by its EIC code, and their currency."""
    zones: dict[str, list[Quote]] = {}
    currencies, count = set(), 0
    for series in elements(path):
        if series.tag != "TimeSeries":
            continue
        if _text(series, "classificationSequence_AttributeInstanceComponent.position") in ("", "1"):
            currencies.add(_text(series, "currency_Unit.name"))
            for period in series.iterfind("Period"):
                try:
                    quotes = list(_quotes(period, holds_on=_text(series, "curveType") == "A03"))
                except (ValueError, TypeError, ArithmeticError) as error:
                    raise InputError(
                        path, "a Period lacks a valid time, resolution, position or price"
                    ) from error
                zones.setdefault(_text(series, "in_Domain.mRID"), []).extend(quotes)
                if (count := count + len(quotes)) > MAX_INTERVALS:
                    raise InputError(path, f"its prices are over the limit of {MAX_INTERVALS:,}")
        series.clear()
    if not zones or len(currencies) > 1:
        raise InputError(path, "this XML is not ENTSO-E's day-ahead prices in one currency")
    return zones, currencies.pop()


def _text(parent: Element, tag: str) -> str:
    return next(((child.text or "").strip() for child in parent if child.tag == tag), "")


def _quotes(period: Element, holds_on: bool) -> Iterator[Quote]:
    """With `holds_on`, a point is left out where it has the price of the one before."""
    bounds = [
        datetime.fromisoformat(period.findtext(f"timeInterval/{side}", "").strip())
        for side in ("start", "end")
    ]
    resolution = re.fullmatch(r"PT(\d\d?)([MH])", _text(period, "resolution"))
    if resolution is None or not all(bound.tzinfo for bound in bounds):
        raise ValueError
    start, end = (int(bound.timestamp()) for bound in bounds)
    step = int(resolution[1]) * (60 if resolution[2] == "M" else 3600)
    points = {
        int(_text(point, "position")): Decimal(plain(_text(point, "price.amount"), ".") or "") / 1000
        for point in period.iterfind("Point")
    }
    price = None
    for position in range(1, min((end - start) // step, MAX_INTERVALS + 1) + 1):
        price = points.get(position, price if holds_on else None)
        if price is not None:
            yield Quote(start + (position - 1) * step, start + position * step, price)
