"""Downloads whose headings mislead, or that tell a direction, a zone or a unit in an unusual place."""

from decimal import Decimal

import pytest

from gridsettle.errors import InputError
from gridsettle.files.prices import PriceOptions, read_prices
from gridsettle.files.table import read_table
from support.exports import BERLIN, SPRING, read, readings, spans, unix, write

NOON = unix("2025-06-13T12:00+02:00")
IMPORT, EXPORT = {"import": [200, 100]}, {"export": [30, 40]}


def rows(*cells, times=("12:00", "12:15")):
    """Two quarter-hours. In each text, {i} is the import and {x} the export."""
    pairs = zip(times, ("0,2", "0,1"), ("0,03", "0,04"), strict=True)
    return [f"13.06.2025 {time};{text.format(i=i, x=x)}" for time, i, x in pairs for text in cells]


def feed(kind, readings):
    block = f"<interval><duration>1800</duration><start>{NOON}</start></interval>{readings}"
    entries = [f"<ReadingType>{kind}</ReadingType>"] * bool(kind) + [
        f"<IntervalBlock>{block}</IntervalBlock>"
    ]
    return ["<feed>", *(f"<entry><content>{entry}</content></entry>" for entry in entries), "</feed>"]


def untimed(*values):
    return "".join(f"<IntervalReading><value>{value}</value></IntervalReading>" for value in values)


FORWARD_WH = "<flowDirection>1</flowDirection><intervalLength>900</intervalLength><uom>72</uom>"
TIMED = "".join(
    f"<IntervalReading><timePeriod><duration>900</duration><start>{start}</start></timePeriod>"
    f"<value>{wh}</value></IntervalReading>"
    for start, wh in ((NOON, 200), (NOON + 900, 100))
)
EXPORTS = {
    "direction in the title": (["Richtung: Einspeisung", "Von;Verbrauch kWh", *rows("{x}")], EXPORT),
    "delivery beside import": (
        ["Von;Register;Verbrauch kWh", *rows("Wirk Bezug;{i}", "Wirk Lieferung;{x}")],
        IMPORT | EXPORT,
    ),
    "owner's name for the meter": (["Von;Max PV - AT0012345678 - Verbrauch [kWh]", *rows("{i}")], IMPORT),
    "a community's share": (["Von;Verbrauch kWh;Anteil kWh", *rows("{i};{x}")], IMPORT),
    "one heading for two units": (["Od;Rodzaj;Wartość [kWh/kvar]", *rows("pobór;{i}", "bierna;{x}")], IMPORT),
    "inflow and outflow": (["Start;Inflow kWh;Outflow kWh", *rows("{i};{x}")], IMPORT | EXPORT),
    "a unit with a space": (["Start;Import [k Wh]", *rows("{i}")], IMPORT),
    "signs": (["Start;Type;kWh", *rows("P+;{i}", "P-;{x}")], IMPORT | EXPORT),
    "demand codes": (["Von;1-1:1.5.0 kWh;1-1:2.5.0 kWh", *rows("{i};{x}")], IMPORT | EXPORT),
    "kinds of peak": (
        ["Start;Usage off-peak kWh;Usage on-peak kWh", *rows("{i};{x}")],
        {"import": [230, 140]},
    ),
    "a controlled circuit": (
        ["Start;Type;kWh", *rows("Consumption;{i}", "Controlled load;{i}")],
        {"import": [400, 200]},
    ),
    "a column of zones": (["Von;Zeitzone;Bezug kWh", *rows("UTC;{i}", times=("10:00", "10:15"))], IMPORT),
    "last minutes": (["Zeit;Bezug kWh", *rows("{i}", times=("12:14", "12:29"))], IMPORT),
    "one table under another": (
        ["Start;Delivered kWh", *rows("{i}"), "Start;Received kWh", *rows("{x}")],
        IMPORT | EXPORT,
    ),
    "EIEP13A in standard time": (
        [
            "HDR,ICPCONS,1.1,AAAA,AAAA,CUST,20/06/2025,,4,13/06/2025,13/06/2025",
            "DET,,01AB,000,NZST,77,X,UN,24,13/06/2025 22:00:01,13/06/2025 22:30:00,RD,0.4,",
            "DET,,01AB,000,NZST,77,I,EG,24,13/06/2025 22:00:01,13/06/2025 22:30:00,RD,0.06,",
        ],
        {"import": [200, 200], "export": [30, 30]},
    ),
    "Green Button timed by its block": (feed(FORWARD_WH, untimed("200.0", 100)), IMPORT),
}


def from_noon(meter):
    return {
        direction: [readings(meter, direction).get(start) for start in (NOON, NOON + 900)]
        for direction in meter.registers
    }


@pytest.mark.parametrize(("lines", "expected"), EXPORTS.values(), ids=EXPORTS)
def test_export_is_read_with_no_option(tmp_path, lines, expected):
    assert from_noon(read(write(tmp_path, lines))) == expected


@pytest.mark.parametrize(
    ("lines", "options", "expected"),
    [
        (["Von;Register;Verbrauch kWh", *rows("Wirk Lieferung;{x}")], {"direction": "export"}, EXPORT),
        (["Einspeisung", "Von;Verbrauch kWh", *rows("{x}")], {"direction": "export"}, EXPORT),
        (["Von;Bezug Max kWh", *rows("{i}")], {"column": "Bezug"}, IMPORT),
        (feed("", TIMED), {"unit": "Wh", "direction": "import"}, IMPORT),
    ],
)
def test_doubt_names_the_option_that_settles_it(tmp_path, lines, options, expected):
    path = write(tmp_path, lines)
    with pytest.raises(InputError, match=f"--{next(iter(options))}"):
        read(path)
    assert from_noon(read(path, **options)) == expected


def test_untimed_readings_that_do_not_fill_their_block_are_refused(tmp_path):
    with pytest.raises(InputError, match="its block does not tell"):
        read(write(tmp_path, feed(FORWARD_WH, untimed(200))))


def test_a_column_that_is_mostly_words_is_still_read(tmp_path):
    def lines(remark):
        cells = [remark, "0,04", remark, remark]
        return [
            "Start;Import kWh;Export kWh",
            *(f"13.06.2025 12:{15 * i:02};1;{x}" for i, x in enumerate(cells)),
        ]

    assert readings(read(write(tmp_path, lines("No data for this time"))), "export") == {NOON + 900: 40}
    with pytest.raises(InputError, match=r"row 2.*is not a number"):
        read(write(tmp_path, lines("Ask the office")))


def test_a_zero_that_ends_as_the_clocks_go_forward_is_a_reading(tmp_path):
    starts = [start for start, _ in spans(SPRING, 60)]
    lines = ["Ende;Einspeisung kWh", *(f"{start:%d.%m.%Y} {start.hour + 1}:00;0" for start in starts)]
    meter = read(write(tmp_path, lines), interval=60)
    assert readings(meter, "export") == {int(start.timestamp()): 0 for start in starts}


PRICES = {
    "ENTSO-E's file library": (
        [
            "DateTime;ResolutionCode;AreaTypeCode;MapCode;ContractType;Price;Currency",
            "2025-06-13 10:00:00.000;PT60M;BZN;SE3;Day-ahead;85;EUR",
            "2025-06-13 10:00:00.000;PT60M;BZN;SE3;Intraday;99;EUR",
        ],
        {},
    ),
    "a column of zones": (["Datum;von;Zeitzone;ct/kWh", "13.06.2025;10:00;UTC;8,5"], {}),
    "a bar in the zone": (["MTU (CET),Area,Price", "13.06.2025 12:00 - 13.06.2025 13:00,BZN|NL,85"], {}),
    "eurocents": (["tijd;prijs (eurocent/kWh)", "13.06.2025 12:00;8,5"], {}),
    "centimes": (["Heure;Prix (c€/kWh)", "13.06.2025 12:00;8,5"], {}),
    "two currencies": (["Time;PriceDKK/MWh;PriceEUR/MWh", "13.06.2025 12:00;634;85"], {"currency": "EUR"}),
    "countries": (
        ["Land/Country;Time;EUR/MWh", "A;13.06.2025 12:00;85", "B;13.06.2025 12:00;9"],
        {"zone": "A"},
    ),
    "words after the zone": (
        ["Von;Nord [€/MWh] roh;Süd [€/MWh] roh", "13.06.2025 12:00;85;9"],
        {"zone": "Nord"},
    ),
    "Unix time beside": (["Stamp;Time;Eesti", f"{NOON};13.06.2025 12:00;85"], {"unit": "MWh"}),
    "too high for a kWh": (["time,price", "2025-06-13T10:00:00Z,85"], {"unit": "MWh"}),
    "a bare heading": (["Date;Hour of day;Price", "13.06.2025;12:00;0,085"], {"unit": "kWh"}),
}


def prices(path, **options):
    return read_prices(path, PriceOptions(usual_clock=BERLIN, **options))


@pytest.mark.parametrize(("lines", "options"), PRICES.values(), ids=PRICES)
def test_price_is_read_with_just_the_option_it_needs(tmp_path, lines, options):
    path = write(tmp_path, lines)
    for name in options:
        with pytest.raises(InputError, match=f"--{name}"):
            prices(path)
    found = prices(path, **options)
    assert (found.starts.tolist(), found.per_kwh) == ([NOON], [Decimal("0.085")])


@pytest.mark.parametrize(("written", "currency"), [("zł", "PLN"), ("Eur", "EUR")])
def test_currency_is_found_however_it_is_written(tmp_path, written, currency):
    assert prices(write(tmp_path, [f"Time;{written}/MWh", "13.06.2025 12:00;85"])).currency == currency


def test_a_code_fence_is_no_row(tmp_path):
    table = read_table(write(tmp_path, ["```csv", "member", "h1", "```"]), ["member"])
    assert table["member"].texts() == ["h1"]


def test_prices_stamped_at_their_end(tmp_path):
    def day(heading, minutes):
        ends = (f"{end:%d.%m.%Y %R};85" for _, end in spans("2025-06-13", minutes, days=1))
        return write(tmp_path, [f"{heading};EUR/MWh", *ends])

    midnight = NOON - 12 * 3600
    assert prices(day("Time", 15)).starts[0] == midnight
    with pytest.raises(InputError, match='"start" or "end" in the heading'):
        prices(day("Time", 60))
    assert prices(day("End time", 60)).starts[0] == midnight
