"""Spot price downloads: ENTSO-E's and Nord Pool's in their old and new layouts, and any table like them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, tzinfo
from decimal import Decimal
from pathlib import Path

import numpy as np

from gridsettle.errors import InputError
from gridsettle.files.clock import find_zone
from gridsettle.files.dated import Dated, find_dated
from gridsettle.files.numbers import plain
from gridsettle.files.price_document import Quote, read_price_document
from gridsettle.files.table import Column, read_sheets
from gridsettle.files.time_columns import TimeColumns, named_zone, sort_columns
from gridsettle.files.timeline import TimeReader, TimeRules
from gridsettle.files.wording import key, listed, quoted, words
from gridsettle.files.xml import is_xml
from gridsettle.units import Ints, time_text

_CURRENCIES = "EUR|SEK|NOK|DKK|GBP|CHF|PLN|CZK|HUF|RON|BGN|UAH|RSD|ISK|TRY|USD|CAD|AUD|NZD|JPY|BRL"
_CURRENCY = re.compile(
    rf"(?<![A-Z])(?:{_CURRENCIES})(?![a-z])|(?<![A-Za-z])(?i:{_CURRENCIES})(?=[_/])|[€£]|\bzł|\bKč"
)
_HUNDREDTHS = re.compile(
    r"(?:\b(?:c|cts?|(?:euro?|€)? ?(?:cent\w*|ct)|snt|senti?|ore|p|pence|rp|rappen|gr|grosz\w*)|¢)"
    r"\.? ?(?:€|d.euro|eur)? ?(?:/|per |pro |par |por )? ?kwh"
)
_PRICE = re.compile(r"pri[cxsj]|preis|precio|prezzo|cena|hinta|spot|\brrp\b|/ ?[mk]wh")
_NO_PRICE = re.compile(r"intraday|volum|\bmw\b|\bid\b|sequence")
_AREA = re.compile(r"area|zone|\bbzn\b|map ?code|region|country")
_NOT_A_NAME = re.compile(rf"(?i)[(\[].*?[)\]]|day.?ahead|price|\b(?:{_CURRENCIES})\b(?:/\w+)?|\w{{3}}\|")
# Nord Pool's old files name Norway's zones by their cities.
_CITIES = {"no1": "oslo", "no2": "kr_sand", "no3": "tr_heim", "no4": "tromso", "no5": "bergen"}
_HIGHEST_PER_KWH = 10  # in most currencies; a price per MWh is seldom so low
_CURES = {
    "zone": "choose one with --zone (in scenario.toml, spot_zone)",
    "unit": "state it with --unit MWh|kWh (in scenario.toml, spot_unit)",
    "clock": "state the file's time zone with --timezone (in scenario.toml, spot_timezone)",
    "stamp": 'put the word "start" or "end" in the heading of its times',
    "currency": "choose one with --currency (a scenario takes its own, so delete the others' columns)",
    "date_order": "state it with --date-order dmy|mdy (in scenario.toml, date_order)",
}


@dataclass(frozen=True)
class PriceOptions:
    zone: str | None = None  # the bidding zone
    unit: str | None = None
    currency: str | None = None  # the one to read, where the file has several
    clock: tzinfo | None = None  # the zone of the file's times, whatever it says
    usual_clock: tzinfo | None = None  # where it says nothing
    date_order: str | None = None
    known_days: frozenset[int] = frozenset()
    usual_step: int = 3600


@dataclass(frozen=True)
class Prices:
    """Stretches of time, rising and not overlapping, with their exact price per kWh."""

    starts: Ints
    ends: Ints
    per_kwh: list[Decimal]
    currency: str | None  # None where the file names none
    account: str  # how the file was read


def read_prices(path: Path, options: PriceOptions) -> Prices:
    if is_xml(path):
        zones, currency = read_price_document(path)
        zone = _choose(path, list(zones), options.zone)
        return _sorted(
            path, zones[zone], currency, ["ENTSO-E's XML, in UTC", f"zone {zone}", f"{currency} per MWh"]
        )
    tables = [dated for sheet in read_sheets(path) for dated in find_dated(sheet)]
    if not tables:
        raise InputError(path, "no column of dates was found, so this does not look like a price file")
    return _read_table(max(tables, key=lambda dated: len(dated.columns[0])), options)


def _read_table(dated: Dated, options: PriceOptions) -> Prices:
    path, notes = dated.sheet.path, [dated.sheet.form, *dated.notes]
    dated, area = _one_area(dated, options.zone, notes)
    times = sort_columns(dated)
    columns = _in_one_currency(path, _price_columns(path, times), options.currency)
    column = _zone_column(dated, columns, None if area else options.zone, notes)
    title = " ".join(cell for row in dated.title for cell in row)
    labels = " ".join(text for each in times.rest if not _numeric(each) for text in each.sample(3))
    nord_pool = "elspot" in title.lower() or any("delivery" in words(each.heading) for each in dated.columns)
    headings = [key(words(each.heading)) for each in dated.columns]
    extract = {"resolution_code", "area_type_code"} <= set(
        headings
    )  # ENTSO-E's file library, which is in UTC
    entso_e = extract or any(heading.startswith("mtu") for heading in headings)
    currency = _currency([column.heading, " ".join(column.sample(3)), labels, title])
    prices = column.mapped(lambda text: _CURRENCY.sub("", text).strip()).decimals()
    own_format = sorted(filter(None, headings)) == ["price", "time"]
    usual_unit = "MWh" if nord_pool or entso_e else "kWh" if own_format and _are_low(prices) else None
    unit, per_kwh = _unit(path, [column.heading, labels, title], options.unit, usual_unit)
    filled = np.array([price is not None for price in prices])
    rules = TimeRules(
        zone=options.clock or (UTC if extract else _said_zone(dated, nord_pool)) or options.usual_clock,
        cure=lambda name: _CURES.get(name, "write a start and an end in each row"),
        zone_is_stated=options.clock is not None,
        date_order=options.date_order or ("dmy" if nord_pool or entso_e else None),
        usual_stamp="start" if own_format or entso_e else None,
        mostly_starts=True,
        usual_step=options.usual_step,
        known_days=options.known_days,
    )
    valued = np.array([bool(price) for price in prices])
    timeline = TimeReader(times, rules, np.zeros(len(column), np.int64), valued).intervals(filled)
    quotes = [
        Quote(start, end, price * per_kwh, row)
        for start, end, price, row, real in zip(
            timeline.starts.tolist(),
            timeline.ends.tolist(),
            prices,
            column.rows.tolist(),
            timeline.real,
            strict=True,
        )
        if price is not None and real
    ]
    notes += [*timeline.notes, f"{currency or 'prices'} {unit}"]
    return _sorted(path, quotes, currency, notes)


def _one_area(dated: Dated, wanted: str | None, notes: list[str]) -> tuple[Dated, bool]:
    """Keep the rows of one bidding zone and one auction, where columns name them."""
    areas = [index for index, column in enumerate(dated.columns) if _AREA.search(words(column.heading))]
    areas = [
        index for index in areas if dated.columns[index].sample(1) and not _numeric(dated.columns[index])
    ]
    areas = [
        index for index in areas if not re.search(r"time|zeit|tijd|type", words(dated.columns[index].heading))
    ]
    if areas:
        finest = max(reversed(areas), key=lambda place: len(dated.columns[place].distinct()[0]))
        names, index = dated.columns[finest].distinct()
        zone = _choose(dated.sheet.path, names, wanted)
        dated = dated.take(index == names.index(zone))
        notes.append(f"zone {quoted(zone)}")
    for place in range(len(dated.columns)):
        column = dated.columns[place]
        names, index = column.distinct()
        if len(names) <= 8 and (day_ahead := [name for name in names if key(name) == "day_ahead"]):
            dated = dated.take(index == names.index(day_ahead[0]))
        elif words(column.heading) == "sequence" and len(names) > 1:
            # Where a zone has two auctions, the first is the coupled European one.
            dated = dated.take(np.array([not re.search("[2-9]", name) for name in names])[index])
            notes.append("of its auctions, sequence 1")
    return dated, bool(areas)


def _price_columns(path: Path, times: TimeColumns) -> list[Column]:
    columns = [
        column for column in times.rest if _numeric(column) and not _NO_PRICE.search(words(column.heading))
    ]
    columns = [column for column in columns if not all(map(_is_unix_time, column.sample()))]
    columns = [column for column in columns if _PRICE.search(words(column.heading))] or columns
    if not columns:
        raise InputError(path, "no column of prices was found beside its dates")
    return columns


def _is_unix_time(text: str) -> bool:
    return len(text) >= 10 and text.isdigit()


def _in_one_currency(path: Path, columns: list[Column], wanted: str | None) -> list[Column]:
    """Where the same prices stand in several currencies, those in the one wanted."""
    currencies = [_currency([column.heading]) for column in columns]
    if len(set(currencies)) == 1 or len({_CURRENCY.sub("", column.heading) for column in columns}) == len(
        columns
    ):
        return columns
    wanted = _currency([wanted or "", (wanted or "").upper()])
    if wanted is None or wanted not in currencies:
        known = listed(dict.fromkeys(filter(None, currencies)))
        raise InputError(path, f"it has prices in {known}; {_CURES['currency']}")
    return [column for column, currency in zip(columns, currencies, strict=True) if currency == wanted]


def _zone_column(dated: Dated, columns: list[Column], wanted: str | None, notes: list[str]) -> Column:
    names = [" ".join(_NOT_A_NAME.sub("", column.heading).split()) for column in columns]
    if len(columns) == 1:
        cells = [
            *(column.heading for column in dated.columns),
            *(cell for row in dated.title for cell in row),
        ]
        names = [next((cell for cell in cells if re.match(r"\w{3}\|", cell)), names[0])]
        if not re.search(r"\||^[A-Z]{2}[-\dA-Z]{0,4}$", names[0]):  # no zone is named, so any may be meant
            return columns[0]
    elif len(set(names)) < len(names) or not all(names):
        names = [column.heading for column in columns]
    zone = _choose(dated.sheet.path, names, wanted)
    notes.append(f"zone {quoted(zone)}")
    return columns[names.index(zone)]


def _choose(path: Path, names: Sequence[str], wanted: str | None) -> str:
    known = listed((quoted(name) for name in names), most=30)
    if wanted is None:
        if len(names) > 1:
            raise InputError(path, f"it has prices for {known}; {_CURES['zone']}")
        return names[0]
    spellings = {key(words(wanted.rpartition("|")[2])), _CITIES.get(wanted.lower())}
    for name in names:
        if key(words(name.rpartition("|")[2])) in spellings:
            return name
    if len(begun := [name for name in names if words(name).startswith(f"{words(wanted)} ")]) == 1:
        return begun[0]
    raise InputError(path, f"it has no prices for zone {quoted(wanted)}, only for {known}")


def _numeric(column: Column) -> bool:
    sample = [_CURRENCY.sub("", text).strip() for text in column.sample()]
    return 2 * sum(bool(plain(text, ".") or plain(text, ",")) for text in sample) > len(sample)


def _currency(texts: list[str]) -> str | None:
    for text in texts:
        if match := _CURRENCY.search(text):
            return {"€": "EUR", "£": "GBP", "zł": "PLN", "Kč": "CZK"}.get(match[0], match[0].upper())
    return None


def _are_low(prices: list[Decimal | None]) -> bool:
    return 2 * sum(abs(price) > _HIGHEST_PER_KWH for price in prices if price) < len(prices)


def _unit(path: Path, texts: list[str], stated: str | None, usual: str | None) -> tuple[str, Decimal]:
    """The unit in words, and what turns a price in it into one per kWh."""
    units = {"MWh": ("per MWh", Decimal("0.001")), "kWh": ("per kWh", Decimal(1))}
    if stated:
        return units[stated]
    for text in map(words, texts):
        if _HUNDREDTHS.search(text):
            return "in hundredths per kWh", Decimal("0.01")
        if match := re.search("[mk](?=wh)", text):
            return units["MWh" if match[0] == "m" else "kWh"]
    if usual:
        return units[usual]
    raise InputError(
        path, f"nothing tells whether {quoted(texts[0])} is per MWh or per kWh; {_CURES['unit']}"
    )


def _said_zone(dated: Dated, nord_pool: bool) -> tzinfo | None:
    """The time zone that a title names. Nord Pool's is Central European, for all its bidding zones."""
    cells = [cell for row in dated.title for cell in row if cell]
    zones = [zone for cell in cells if (zone := named_zone(re.sub(r"\(UTC[-+]\d\)", "", cell)))]
    return zones[0] if zones else find_zone("Europe/Brussels") if nord_pool else None


def _sorted(path: Path, quotes: list[Quote], currency: str | None, notes: list[str]) -> Prices:
    """Put the prices in order. Where a file has hours and their quarters too, the quarters hold."""
    kept: list[Quote] = []
    for quote in sorted(quotes, key=lambda quote: (quote.start, quote.end)):
        if not kept or quote.start >= kept[-1].end:
            kept.append(quote)
        elif quote.start != kept[-1].start or (quote.end == kept[-1].end and quote.price != kept[-1].price):
            raise InputError(path, f"there are two prices for {time_text(quote.start)}", quote.row)
    if not kept:
        raise InputError(path, "it holds no prices")
    starts, ends = (np.array([quote[side] for quote in kept], dtype=np.int64) for side in (0, 1))
    return Prices(starts, ends, [quote.price for quote in kept], currency, f"{path.name}: {'; '.join(notes)}")
