"""Write the exports and prices of the `october` example. Every value in them is generated here."""

import math
import random
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime, timedelta
from itertools import accumulate, groupby
from pathlib import Path
from zoneinfo import ZoneInfo

import openpyxl

FOLDER = Path(__file__).resolve().parents[1] / "offchain" / "gridsettle" / "examples" / "october"
ZONE = ZoneInfo("Europe/Berlin")
FIRST = datetime(2025, 10, 1, tzinfo=ZONE).astimezone(UTC)
QUARTERS = 31 * 96 + 4
TIMES = [(FIRST + timedelta(minutes=15 * index)).astimezone(ZONE) for index in range(QUARTERS + 1)]

chance = random.Random(2025)
CLEARNESS = [chance.uniform(0.15, 1) for _ in range(32)]


def sun(time: datetime) -> float:
    """PV output as a share of its peak."""
    solar_hour = time.astimezone(UTC).hour + time.minute / 60 + 0.9
    height = math.cos((solar_hour - 12) / (10.9 - time.day / 20) * math.pi)
    return 0.6 * CLEARNESS[time.day] * max(height, 0) if 5 < solar_hour < 19 else 0


def net_wh(base_kw: float, busy_kw: float, busy_hours: range, pv_kw: float = 0) -> list[int]:
    """Export less import in each quarter-hour."""
    loads_kw = [(base_kw + busy_kw * (time.hour in busy_hours)) * chance.uniform(0.6, 1.4) for time in TIMES]
    return [round(250 * (pv_kw * sun(time) - load)) for time, load in zip(TIMES, loads_kw, strict=True)][:-1]


def summed(energy_wh: list[int], sign: int, quarters: int) -> list[int]:
    """One direction, in steps of some quarter-hours."""
    flow_wh = [max(sign * energy, 0) for energy in energy_wh]
    return [sum(flow_wh[index : index + quarters]) for index in range(0, QUARTERS, quarters)]


def comma(energy_wh: int) -> str:
    return f"{energy_wh / 1000:.3f}".replace(".", ",")


def bakery() -> Iterator[str]:
    yield from ("Zählpunkt;DE0000000000000000000000000000001", "Energierichtung;Netzbezug", "")
    yield "Messzeitpunkt;Menge (kWh)"
    for end, energy_wh in zip(TIMES[1:], net_wh(1.2, 6, range(3, 13)), strict=True):
        yield f"{end:%d.%m.%Y %H:%M};{comma(-energy_wh)}"


def farm(energy_wh: list[int], sign: int) -> Iterator[str]:
    yield "Start,kWh"
    for start, flow_wh in zip(TIMES[::4], summed(energy_wh, sign, 4), strict=False):
        yield f"{start.astimezone(UTC):%Y-%m-%dT%H:%MZ},{flow_wh / 1000}"


def flat(energy_wh: list[int], gap: bool) -> Iterator[str]:
    yield "Horodate;Consommation (W)"
    for start, end, flow_wh in zip(TIMES[::2], TIMES[2::2], summed(energy_wh, -1, 2), strict=False):
        lost = gap and start.day == 25 and 12 <= start.hour < 20
        yield f"{end.isoformat()};{'' if lost else 2 * flow_wh}"


def house() -> Iterator[str]:
    energy_wh = net_wh(0.25, 0.8, range(17, 22), pv_kw=6)
    taken, fed = (accumulate(summed(energy_wh, sign, 4), initial=5_000_000) for sign in (-1, 1))
    yield "time,Import kWh,Export kWh"
    for time, import_wh, export_wh in zip(TIMES[::4], taken, fed, strict=True):
        if time >= datetime(2025, 10, 15, tzinfo=ZONE):
            yield f"{time:%Y-%m-%d %H:%M},{import_wh / 1000:.3f},{export_wh / 1000:.3f}"


def write_school(path: Path) -> None:
    energy_wh = net_wh(0.6, 4, range(7, 16), pv_kw=20)
    book = openpyxl.Workbook()
    book.active.append(["Date", "Hour", "Import (kWh)", "Export (kWh)"])
    hours = zip(TIMES[::4], summed(energy_wh, -1, 4), summed(energy_wh, 1, 4), strict=False)
    for day, rows in groupby(hours, lambda row: row[0].date()):
        for number, (_, import_wh, export_wh) in enumerate(rows, 1):
            book.active.append([day, number, import_wh / 1000, export_wh / 1000])
    book.save(path)


def prices() -> Iterator[str]:
    yield '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|DE-LU"'
    for start in TIMES[:-1:4]:
        price = 85 + 55 * (start.hour in (7, 8, 18, 19)) - 190 * sun(start) + chance.uniform(-12, 12)
        yield f'"{start:%d.%m.%Y %H:%M} - {start + timedelta(hours=1):%d.%m.%Y %H:%M}","{price:.2f}","EUR"'


def write(name: str, lines: Iterable[str], encoding: str = "utf-8") -> None:
    (FOLDER / name).write_bytes("".join(f"{line}\n" for line in lines).encode(encoding))


def main() -> None:
    farm_wh, flat_wh = net_wh(0.8, 2.5, range(5, 9), pv_kw=30), net_wh(0.15, 0.6, range(17, 23))
    write("bakery.csv", bakery(), "cp1252")
    write("farm-1.csv", farm(farm_wh, -1))
    write("farm-2.csv", farm(farm_wh, 1))
    write("flat.csv", flat(flat_wh, gap=True))
    write("flat-complete.csv", flat(flat_wh, gap=False))
    write("house.csv", house())
    write_school(FOLDER / "school.xlsx")
    write("prices.csv", prices())


if __name__ == "__main__":
    main()
