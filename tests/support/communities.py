"""A community of any size, written as a scenario folder, with seeded meter readings."""

from datetime import UTC, datetime, timedelta

import numpy as np

FIRST = datetime(2025, 6, 1, 10, tzinfo=UTC)
SETTINGS = """
name = "A community"
currency = "EUR"
timezone = "UTC"

[tariff]
import = 0.30
export = 0.05
grid_fee = 0.01

[market]
price = "mid"

[reward]
q = 0.10
a = {a}
"""


def random_readings(members, intervals, seed=0):
    """Net Wh by name. Two members in five produce."""
    rng = np.random.default_rng(seed)
    return {
        f"m{index:04d}": rng.integers(*((1, 900) if index % 5 in (0, 2) else (-600, 0)), intervals).tolist()
        for index in range(members)
    }


def write_community(folder, net_wh, **columns):
    """A market after the fact. None stands for no row. Each further column of members.csv is by name."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "scenario.toml").write_text(SETTINGS.format(a=4.0 if len(net_wh) < 50 else 4000.0))
    rows = [",".join([name, *(str(column.get(name, "")) for column in columns.values())]) for name in net_wh]
    (folder / "members.csv").write_text("\n".join([",".join(["member", *columns]), *rows, ""]))
    times = [
        f"{FIRST + timedelta(minutes=15 * i):%Y-%m-%d %H:%M}" for i in range(max(map(len, net_wh.values())))
    ]
    with (folder / "meters.csv").open("w") as file:
        file.write("time,member,import_kwh,export_kwh\n")
        for name, series in net_wh.items():
            file.writelines(
                f"{time},{name},{max(-wh, 0) / 1000},{max(wh, 0) / 1000}\n"
                for time, wh in zip(times, series, strict=False)
                if wh is not None
            )
    return folder
