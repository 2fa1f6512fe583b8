"""How much input is taken. Each limit lies well above a year of quarter-hours for 10,000 members."""

from pathlib import Path

from gridsettle.errors import InputError

MAX_MEMBERS = 100_000
MAX_ASSETS = 500_000
MAX_INTERVALS = 1_100_000  # ten years of five minutes
MAX_VALUES = 2_000_000_000  # intervals × members, or intervals × assets

MAX_SETTINGS_BYTES = 2**20
MAX_LIST_BYTES = 2**28  # members, assets, preferences
MAX_EXPORT_BYTES = 2**29  # a meter export, a price download, or a workbook once unpacked
MAX_SERIES_BYTES = 2**36  # meters.csv and the forecasts
MAX_LINE_CHARACTERS = 2**24


def check_size(path: Path, max_bytes: int) -> None:
    """Refuse, without opening it, what is absent, empty, too large or no ordinary file."""
    if not path.is_file():
        raise InputError(path, "is not a file" if path.exists() else "there is no such file")
    size = path.stat().st_size
    if size == 0:
        raise InputError(path, "the file is empty")
    if size > max_bytes:
        raise InputError(
            path, f"its {size / 2**20:,.0f} MiB are over the limit of {max_bytes // 2**20:,} MiB"
        )
