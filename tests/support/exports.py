"""Small files in the forms that operators and spreadsheets write, and ways to read them back."""

from datetime import UTC, datetime, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

from gridsettle.files.meters.options import MeterOptions
from gridsettle.files.meters.reader import read_meter

BERLIN = ZoneInfo("Europe/Berlin")
ORDINARY, SPRING, AUTUMN = "2025-06-13", "2025-03-29", "2025-10-25"  # each with the two days after it


def write(folder, text, name="export.csv", encoding="utf-8"):
    path = folder / name
    path.write_bytes((text if isinstance(text, str) else "\n".join(text) + "\n").encode(encoding))
    return path


def unix(text):
    return int(datetime.fromisoformat(text).timestamp())


def spans(first_day, minutes=15, days=3, zone=BERLIN):
    """The local start and end of each interval of some whole days."""
    midnight = datetime.fromisoformat(first_day).replace(tzinfo=zone)
    start, end = midnight.astimezone(UTC), (midnight + timedelta(days=days)).astimezone(UTC)
    step = timedelta(minutes=minutes)
    times = [(start + index * step).astimezone(zone) for index in range((end - start) // step + 1)]
    return list(pairwise(times))


def read(*paths, interval=15, zone=BERLIN, **options):
    return read_meter([(path, MeterOptions(**options)) for path in paths], zone, interval * 60)


def readings(meter, direction="import"):
    """Wh by Unix start, with no estimates."""
    register = meter.registers[direction]
    kept = ~register.estimated
    return dict(zip(register.starts[kept].tolist(), register.energy_wh[kept].tolist(), strict=True))
