"""Known energies are written in many operators' layouts, and must come back to the Wh and to the interval."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from itertools import accumulate, groupby

import openpyxl
import pytest

from support.exports import AUTUMN, ORDINARY, SPRING, read, readings, spans, write

LAYOUTS = {}


@dataclass
class Row:
    start: datetime
    end: datetime
    taken: int  # Wh
    fed: int
    number: int  # within its day, from 1


def layout(minutes=15, directions=("import",), **options):
    def register(function):
        LAYOUTS[function.__name__] = (function, minutes, directions, options)
        return function

    return register


def point(wh):
    return f"{wh / 1000:.3f}"


def comma(wh):
    return point(wh).replace(".", ",")


def by_day(rows):
    return [list(day) for _, day in groupby(rows, lambda row: row.start.date())]


BOTH = ("import", "export")


@layout(directions=BOTH)
def own_format(rows):
    yield "time,member,import_kwh,export_kwh"
    yield from (f"{r.start:%Y-%m-%d %H:%M},h1,{point(r.taken)},{point(r.fed)}" for r in rows)


@layout()
def end_stamps_with_a_neutral_heading(rows):
    yield "Messzeitpunkt;Gemessener Verbrauch (kWh);Ersatzwert;"
    yield from (f"{r.end:%d.%m.%Y %H:%M};{comma(r.taken)};;" for r in rows)


@layout()
def end_stamps_on_the_starts_clock(rows):
    yield "Zeitstempel;Bezug kWh"
    yield from (f"{r.start + timedelta(minutes=15):%d.%m.%Y %H:%M};{comma(r.taken)}" for r in rows)


@layout()
def end_stamps_with_midnight_under_the_old_date(rows):
    yield "Datum;Uhrzeit;Verbrauch in kWh"
    yield from (f"{r.start:%d.%m.%Y};{r.end:%H:%M};{comma(r.taken)}" for r in rows)


@layout()
def direction_in_the_title(rows):
    yield from (
        "Kunde;4711",
        "Beginn;01.01.2025",
        "Energierichtung;Netzbezug",
        "",
        "Datum;Zeit;kWh;kW;Status",
    )
    yield from (f"{r.start:%d.%m.%Y;%H:%M:%S};{comma(r.taken)};{comma(4 * r.taken)};gültig" for r in rows)
    yield "Summe;;1.234,5;;"


@layout()
def totals_and_tariffs_beside_the_values(rows):
    yield "Zeitpunkt;Zählerstand - 1.8.0;Verbrauch Gesamt - 1.8.0 (kWh);Verbrauch Hochtarif - 1.8.1 (kWh)"
    for r, total in zip(rows, accumulate(r.taken for r in rows), strict=True):
        yield f"{r.end.isoformat(timespec='milliseconds')};{point(7_000_000 + total)};{point(r.taken)};0.001"


@layout(direction="import")
def daily_table_beside_the_intervals(rows):
    yield from ("kWh;;;kWh;;", "DATE_FROM;DATE_TO;VALUE;DATE_FROM;DATE_TO;VALUE")
    for index, r in enumerate(rows):
        day = f"0{index + 1}.01.2025 00:00;0{index + 1}.01.2025 23:59;9,5" if index < 5 else ";;"
        last_minute = r.start + timedelta(minutes=14)
        yield f"{day};{r.start:%d.%m.%Y %H:%M};{last_minute:%d.%m.%Y %H:%M};{comma(r.taken)}"


@layout(directions=BOTH)
def registers_with_the_repeated_hour_interleaved(rows):
    yield "Van (datum);Van (tijdstip);Tot (datum);Tot (tijdstip);EAN;Register;Volume;Eenheid;Status"
    for r in sorted(rows, key=lambda r: r.start.replace(tzinfo=None)):
        tariff = "Dag" if 7 <= r.start.hour < 22 else "Nacht"
        for name, wh in (("Afname", r.taken), ("Injectie", r.fed)):
            value = f"{comma(wh)};kWh;Uitgelezen" if wh else ";kWh;Geen verbruik"
            yield f'{r.start:%d-%m-%Y;%H:%M:%S};{r.end:%d-%m-%Y;%H:%M:%S};="5414";{name} {tariff};{value}'


@layout(30, BOTH)
def newest_first_in_kw(rows):
    yield "MPRN,Meter Serial Number,Read Value,Read Type,Read Date and End Time"
    for r in reversed(rows):
        for name, wh in (("Import", r.taken), ("Export", r.fed)):
            yield f"10000000001,31774,{point(2 * wh)},Active {name} Interval (kW),{r.end:%d-%m-%Y %H:%M}"


@layout(30)
def value_before_the_times(rows):
    yield "Consumption (kWh), Estimated Cost Inc. Tax (p), Start, End"
    yield from (f"{point(r.taken)}, 3.1, {r.start.isoformat()}, {r.end.isoformat()}" for r in rows)


@layout(30)
def watts_under_a_block_of_facts(rows):
    yield "Identifiant PRM;Date de debut;Date de fin;Grandeur metier;Unite"
    yield from ("1234;01/01/2025;31/12/2025;Consommation;W", "Horodate;Valeur")
    yield from (f"{r.end.isoformat()};{2 * r.taken}" for r in rows)


@layout(60, BOTH)
def hour_numbers_up_to_25(rows):
    yield "CUPS;Fecha;Hora;AE_kWh;AS_KWh;AE_AUTOCONS_kWh;REAL/ESTIMADO"
    yield from (f"ES00;{r.start:%d/%m/%Y};{r.number};{comma(r.taken)};{comma(r.fed)};0,5;R" for r in rows)


@layout(60)
def hour_numbers_of_the_clock(rows):
    yield "Data;Godzina;Pobór [kWh]"
    yield from (f"{r.start:%Y-%m-%d};{r.start.hour + 1};{comma(r.taken)}" for r in rows)


@layout(60)
def year_month_day_and_hour_from_0(rows):
    yield "År;Månad;Dag;Timme;Förbrukning (kWh)"
    yield from (f"{r.start.year};{r.start.month};{r.start.day};{r.start.hour};{comma(r.taken)}" for r in rows)


@layout()
def hour_and_minute(rows):
    yield "Date,Hour,Minute,Usage Wh"
    yield from (f"{r.start:%Y%m%d},{r.start.hour},{r.start.minute},{r.taken}" for r in rows)


@layout(30)
def settlement_periods(rows):
    yield "Settlement Date,Settlement Period,Import kWh"
    yield from (f"{r.start:%d-%b-%y},{r.number},{point(r.taken)}" for r in rows)


@layout(60, BOTH)
def season_flag_and_reactive_energy(rows):
    yield "CUPS;FECHA-HORA;INV / VER;PERIODO TARIFARIO;CONSUMO Wh;GENERACION Wh;REACT Q1;"
    for r in rows:
        yield f"ES00;{r.end:%Y/%m/%d %H:%M};{int(bool(r.end.dst()))};Valle;{r.taken};{r.fed};{r.number};"


@layout(60, BOTH)
def hour_24_and_a_kind_column(rows):
    yield "Data;Wartość kWh;Rodzaj"
    for name in ("pobór", "oddanie"):
        for r in rows:
            wh = r.taken if name == "pobór" else r.fed
            yield f"{r.start:%Y-%m-%d} {r.start.hour + 1}:00;{comma(wh)};{name}"


@layout(directions=BOTH)
def inclusive_ends_and_dollars(rows):
    yield from ("Name,A CUSTOMER", 'Address,"1 MAIN ST, TOWN"', "")
    yield "TYPE,DATE,START TIME,END TIME,IMPORT (kWh),EXPORT (kWh),COST,NOTES"
    for r in rows:
        times = f"{r.start:%Y-%m-%d,%H:%M},{r.start + timedelta(minutes=14):%H:%M}"
        yield f"Electric usage,{times},{point(r.taken)},{point(r.fed)},$0.05,"


@layout(directions=BOTH)
def month_first_with_a_duration_and_net(rows):
    yield from (
        "Title,CSV Export Electric Meter(s)",
        "Reading Start,1/1/2025 00:00",
        "Total Usage,81",
        "UOM,kWh",
    )
    yield "Meter Number,Date,Start Time,Duration,Consumption,Generation,Net"
    for r in rows:
        when = f"{r.start.month}/{r.start.day}/2025,{r.start:%I:%M %p}"
        yield f"0555,{when},15,{point(r.taken)},{point(r.fed)},{point(r.taken - r.fed)}"


@layout(60)
def a_section_for_each_day(rows):
    for day in by_day(rows):
        yield f"Data for period starting: {day[0].start:%Y-%m-%d} 00:00:00  for 24 hours"
        yield "Energy consumption time period,Usage(Real energy in kilowatt-hours),Reading quality"
        yield from (f'"{r.start:%Y-%m-%d %X}\xa0to {r.end:%Y-%m-%d %X}","{point(r.taken)}",""' for r in day)
        yield ""


@layout(60, BOTH)
def from_and_to_with_a_registration_time(rows):
    yield "Fra;Til;Målenavn;Volum;Enhet;Kvalitet;Registreringstidspunkt"
    for r in rows:
        for name, wh in (("Forbruk", r.taken), ("Produksjon", r.fed)):
            times = f"{r.start.isoformat()};{r.end.isoformat()}"
            yield f"{times};KWH 60 {name};{comma(wh)};kWh;Målt;2025-12-01T04:11:09+01:00"


@layout(60)
def dots_in_the_time(rows):
    yield "Målepunkt id;Fra dato;Til dato;Mængde;Måleenhed;Kvalitet;Type;"
    for r in rows:
        yield f"571313100000000001;{r.start:%F %H.%M};{r.end:%F %H.%M};{comma(r.taken)} ;KWH;Målt;Forbrug;"


@layout(direction="import")
def utc_with_a_resolution(rows):
    yield "Mittauspisteen tunnus;Tuotteen tyyppi;Resoluutio;Yksikkötyyppi;Alkuaika;Määrä;Laatu"
    yield from (
        f"64300;8716867000030;PT15M;kWh;{r.start.astimezone(UTC):%FT%TZ};{comma(r.taken)};OK" for r in rows
    )


@layout(60)
def utc_beside_local_time(rows):
    yield "HourDK,HourUTC,Consumption kWh"
    yield from (f"{r.start:%F %R},{r.start.astimezone(UTC):%F %R},{point(r.taken)}" for r in rows)


@layout()
def unix_seconds(rows):
    yield "timestamp,import_wh"
    yield from (f"{r.start.timestamp():.0f},{r.taken}" for r in rows)


@layout()
def season_abbreviations_and_units_in_cells(rows):
    yield "Time\tUsage"
    yield from (f"{r.start:%a, %d %B %Y %H:%M %Z}\t{point(r.taken)} kWh" for r in rows)


@layout()
def date_once_a_day_and_spans(rows):
    yield from ("Datum;Zeitraum;Verbrauch", ";;kWh")
    for r in rows:
        day = f"{r.start:%d.%m.%y}" if r.number == 1 else ""
        yield f"{day};{r.start:%H:%M} - {r.end:%H:%M};{comma(r.taken)}"


@layout(directions=BOTH)
def obis_codes_in_rows(rows):
    yield "Zeit von;OBIS;Wert;Einheit"
    for r in rows:
        for code, wh, unit in (("1.29.0", r.taken, "kWh"), ("2.29.0", r.fed, "kWh"), ("5.29.0", 7, "kvarh")):
            yield f"{r.start:%d.%m.%Y %H:%M};1-1:{code};{comma(wh)};{unit}"


@layout(directions=BOTH)
def a_date_for_each_direction(rows):
    yield '"Datum";"+A/1234 [kW]";"Status";"Datum";"-A/1234 [kW]";"Status";'
    for r in rows:
        when = f'"{r.end:%d.%m.%Y %X}"'
        yield f'{when};{comma(4 * r.taken)};"naměřená data OK";{when};{comma(4 * r.fed)};"naměřená data OK";'


@layout(directions=BOTH)
def running_totals_by_tariff(rows):
    yield "time,Import T1 kWh,Import T2 kWh,Export T1 kWh,Export T2 kWh,L1 max W"
    totals = [8_354_590, 4_000_100, 1_200_000, 77_000]
    yield f"{rows[0].start:%F %R},{','.join(map(point, totals))},300"
    for r in rows:
        totals[r.start.hour < 7] += r.taken
        totals[2] += r.fed
        yield f"{r.end:%F %R},{','.join(map(point, totals))},{r.taken}"


@layout(directions=BOTH)
def an_inverters_four_flows(rows):
    yield "Date/Time,Energy Produced (Wh),Energy Consumed (Wh),Exported to Grid (Wh),Imported from Grid (Wh)"
    yield from (f"{r.start:%F %T %z},{r.fed + 9},{r.taken + 9},{r.fed},{r.taken}" for r in rows)
    yield "Total,1,2,3,4"


@layout(60, BOTH)
def a_row_a_day_by_hour_number(rows):
    yield "Datum;Richting;" + ";".join(f"H{hour}" for hour in range(1, 26)) + ";Totaal (kWh)"
    for day in by_day(rows):
        for name, values in (("Levering", [r.taken for r in day]), ("Teruglevering", [r.fed for r in day])):
            cells = [*map(comma, values), *[""] * (25 - len(day)), comma(sum(values))]
            yield f"{day[0].start:%d-%m-%Y};{name};{';'.join(cells)}"


@layout(direction="import", unit="kWh")
def a_row_a_day_by_quarter_number(rows):
    yield "Giorno;" + ";".join(f"Q{number}" for number in range(1, 101))
    yield from (f"{day[0].start:%d/%m/%Y};{';'.join(comma(r.taken) for r in day)}" for day in by_day(rows))


@layout(60)
def a_column_a_day(rows):
    days = by_day(rows)
    yield from ("Verbrauch in kWh", "Stunde;" + ";".join(f"{day[0].start:%d.%m.%Y}" for day in days))
    for hour in range(25):
        yield f"{hour + 1};" + ";".join(comma(day[hour].taken) if hour < len(day) else "" for day in days)


@layout(30)
def newest_first_under_a_line_for_each_day(rows):
    yield "Date et heure;Consommation (W)"
    for day in reversed(by_day(rows)):
        yield f"{day[0].start:%d/%m/%Y};"
        yield from (f"{r.end:%T};{2 * r.taken}" for r in reversed(day))


@layout(30, BOTH, unit="kWh")
def circuits_to_add_up(rows):
    yield "NMI,RegisterCode,RateTypeDescription,StartDate,ProfileReadValue,RegisterReadValue,QualityFlag"
    for r in rows:
        for name, wh in (("E1,Generalusage", r.taken - 20), ("E2,Controlledload", 20), ("B1,Solar", r.fed)):
            yield f"41020,7#{name},{r.start:%d/%m/%Y %I:%M:%S %p},{point(wh)},0,A"


@layout()
def shares_of_a_sharing_scheme(rows):
    yield "Messzeitpunkt;Verbrauch (kWh);Restnetzbezug (kWh);Eigendeckung (kWh)"
    yield from (f"{r.end:%d.%m.%Y %R};{comma(r.taken)};{comma(r.taken - 9)};0,009" for r in rows)


def true_rows(first_day, minutes):
    rows = []
    for index, (start, end) in enumerate(spans(first_day, minutes)):
        number = rows[-1].number + 1 if rows and rows[-1].start.date() == start.date() else 1
        rows.append(Row(start, end, 50 + index * 379 % 1400, index * 613 % 2100 * (index % 3 == 0), number))
    return rows


def assert_read_back(meter, rows, directions):
    assert set(meter.registers) - {"generation"} == set(directions)
    for direction in directions:
        expected = {int(r.start.timestamp()): r.taken if direction == "import" else r.fed for r in rows}
        assert readings(meter, direction) == expected


@pytest.mark.parametrize("first_day", [ORDINARY, SPRING, AUTUMN])
@pytest.mark.parametrize("name", LAYOUTS)
def test_layout_is_read_exactly(tmp_path, name, first_day):
    lines, minutes, directions, options = LAYOUTS[name]
    rows = true_rows(first_day, minutes)
    meter = read(write(tmp_path, list(lines(rows))), interval=minutes, **options)
    assert_read_back(meter, rows, directions)


@pytest.mark.parametrize(
    "heading",
    [lambda r: f"{r.start:%H:%M}-{r.end:%H:%M}", lambda r: f"{r.start:%H:%M}", lambda r: f"{r.end:%H:%M}"],
    ids=["spans", "starts", "ends"],
)
def test_a_row_a_day_by_time(tmp_path, heading):
    rows = true_rows(ORDINARY, 30)
    lines = ["Consumption (kWh)", "Date," + ",".join(map(heading, rows[:48]))]
    lines += [f"{day[0].start:%d/%m/%Y}," + ",".join(point(r.taken) for r in day) for day in by_day(rows)]
    assert_read_back(read(write(tmp_path, lines), interval=30), rows, ["import"])


def test_workbook_with_real_dates_and_a_sheet_for_each_direction(tmp_path):
    rows = true_rows(AUTUMN, 15)
    book = openpyxl.Workbook()
    for day in by_day(rows):
        book.active.append([day[0].start.date(), 12.5])
    for name in ("Consumo", "Injeção"):
        sheet = book.create_sheet(name)
        sheet.append(["Dados de energia"])
        sheet.append(["Data", "Hora", "Potência (kW)"])
        for r in rows:
            sheet.append([r.end.date(), r.end.time(), (r.taken if name == "Consumo" else r.fed) * 0.004])
    book.save(tmp_path / "export.xlsx")
    assert_read_back(read(tmp_path / "export.xlsx"), rows, BOTH)
