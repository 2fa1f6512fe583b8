from datetime import UTC, timedelta
from decimal import Decimal

import openpyxl
import pytest

from gridsettle.errors import InputError
from gridsettle.files.prices import PriceOptions, read_prices
from support.exports import AUTUMN, BERLIN, SPRING, spans, unix, write

HOUR = timedelta(hours=1)


def comma(price):
    return str(price).replace(".", ",")


def old_entso_e(rows):
    yield '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|SE3"'
    for start, _, price in rows:
        yield f'"{start:%d.%m.%Y %R} - {start + HOUR:%d.%m.%Y %R}","{price}","EUR"'
        if f"{start:%F %H}" == "2025-03-30 01":
            yield '"30.03.2025 02:00 - 30.03.2025 03:00","",""'


def old_entso_e_in_utc(rows):
    yield '"MTU (UTC)","Day-ahead Price [Currency/MWh]"'
    for start, end, price in rows:
        yield f'"{start.astimezone(UTC):%d.%m.%Y %R} - {end.astimezone(UTC):%d.%m.%Y %R}","EUR {price}"'


def old_entso_e_by_day(rows):
    yield from ("Day-ahead Prices", ",BZN|SE3", "MTU (CET/CEST),Day-ahead Price", ",[EUR/MWh]")
    for start, _, price in rows:
        if start.hour == 0:
            yield f"{start:%d.%m.%Y},"
        yield f"{start:%R} - {start + HOUR:%R},{price}"


def new_entso_e(rows):
    def stamp(time):
        return f"{time:%d/%m/%Y %T}" + f" ({time:%Z})" * (time.weekday() == 6 and time.hour in (2, 3))

    yield '"MTU (CET/CEST)","Area","Sequence","Day-ahead Price (EUR/MWh)","Intraday Price (EUR/MWh)"'
    for start, end, price in rows:
        for area, sequence, shown in (("SE3", 1, price), ("SE3", 2, 999), ("SE4", 1, 888)):
            yield f'"{stamp(start)} - {stamp(end)}","BZN|{area}","Sequence Sequence {sequence}","{shown}","7"'


def old_nord_pool(rows):
    yield from (
        "Elspot Prices in EUR/MWh;;;;",
        "Data was last updated 31-12-2025;;;;",
        ";Hours;SYS;SE3;Tromsø",
    )
    for start, _, price in rows:
        yield f"{start:%d-%m-%Y};{start:%H}\xa0-\xa0{start + HOUR:%H};1,5;{comma(price)};2,5"


def old_nord_pool_as_a_web_page(rows):
    yield "<html><body><table>"
    yield from (f"<tr><td>{line.replace(';', '</td><td>')}</td></tr>" for line in old_nord_pool(rows))


def new_nord_pool(rows):
    yield "Delivery Start (CET);Delivery End (CET);SE2 Price (EUR);SE3 Price (EUR)"
    yield from (f"{start:%d.%m.%Y %T};{end:%d.%m.%Y %T};1.5;{price}" for start, end, price in rows)


def new_nord_pool_with_two_heading_rows(rows):
    yield from ("Delivery Start (CET);Delivery End (CET);SE2;SE3", ";;Price (EUR);Price (EUR)")
    yield from list(new_nord_pool(rows))[1:]


def cents(rows):
    yield "Zeit;Preis (EUR ct/kWh)"
    yield from (f"{start.isoformat()};{comma(price / 10)}" for start, _, price in rows)


@pytest.mark.parametrize("first_day", [SPRING, AUTUMN])
@pytest.mark.parametrize(
    ("layout", "minutes"),
    [
        (old_entso_e, 60),
        (old_entso_e_in_utc, 60),
        (old_entso_e_by_day, 60),
        (new_entso_e, 15),
        (old_nord_pool, 60),
        (old_nord_pool_as_a_web_page, 60),
        (new_nord_pool, 15),
        (new_nord_pool_with_two_heading_rows, 60),
        (cents, 15),
    ],
)
def test_layout_is_read_exactly(tmp_path, layout, minutes, first_day):
    rows = [
        (*span, Decimal(index * 3701 % 20000 - 3000) / 100)
        for index, span in enumerate(spans(first_day, minutes))
    ]
    prices = read_prices(write(tmp_path, list(layout(rows))), PriceOptions(zone="se3"))
    assert prices.currency == "EUR"
    assert list(zip(prices.starts, prices.ends, prices.per_kwh, strict=True)) == [
        (start.timestamp(), end.timestamp(), price / 1000) for start, end, price in rows
    ]


def test_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Delivery Start (CET)", "Delivery End (CET)", "NO1 Price (NOK)"])
    for start, end in spans(AUTUMN, 60):
        book.active.append([start.replace(tzinfo=None), end.replace(tzinfo=None), 1234.56])
    book.save(tmp_path / "prices.xlsx")
    prices = read_prices(tmp_path / "prices.xlsx", PriceOptions())
    assert (prices.currency, prices.per_kwh) == ("NOK", [Decimal("1.23456")] * 73)


def test_entso_e_xml_repeats_a_price_that_is_left_out(tmp_path):
    points = "".join(
        f"<Point><position>{position}</position><price.amount>{price}</price.amount></Point>"
        for position, price in ((1, "10.5"), (3, "-2"))
    )
    text = f"""<Publication_MarketDocument xmlns="urn:iec62325.351:tc57wg16:451-3:publicationdocument:7:3">
      <TimeSeries><in_Domain.mRID>10YNL</in_Domain.mRID><currency_Unit.name>EUR</currency_Unit.name>
      <curveType>A03</curveType><Period><resolution>PT15M</resolution>{points}
      <timeInterval><start>2025-10-01T22:00Z</start><end>2025-10-01T23:00Z</end></timeInterval>
      </Period></TimeSeries></Publication_MarketDocument>"""
    prices = read_prices(write(tmp_path, text), PriceOptions())
    assert prices.starts[0] == unix("2025-10-01T22:00Z")
    assert prices.per_kwh == list(map(Decimal, ["0.0105", "0.0105", "-0.002", "-0.002"]))


ROWS = [(*span, 50) for span in spans(AUTUMN, 60, days=1)]


@pytest.mark.parametrize(
    ("lines", "options", "message"),
    [
        (list(new_nord_pool(ROWS)), {}, 'prices for "SE2" and "SE3"; choose one with --zone'),
        (list(old_entso_e(ROWS)), {"zone": "SE4"}, 'no prices for zone "SE4", only for "BZN.SE3"'),
        (["time,spot", "2025-06-01T10:00Z,50"], {}, "per MWh or per kWh; state it with --unit"),
        (["time,price", "2025-06-01 10:00,0.05"], {}, "--timezone"),
        (
            ["time,price", "2025-06-01 10:00,0.05", "2025-06-01 10:00,0.06"],
            {"clock": BERLIN},
            "row 3: there are two",
        ),
        (["time,price", "2025-06-01T10:00Z,n/e"], {}, "no column of prices"),
    ],
)
def test_refusals(tmp_path, lines, options, message):
    with pytest.raises(InputError, match=message):
        read_prices(write(tmp_path, lines), PriceOptions(**options))
