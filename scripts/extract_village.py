"""Extract the demo day from SimBench: python scripts/extract_village.py [FOLDER]

It needs the simbench extra, and replaces the files of the bundled example unless given another folder.
"""

import sys
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path

import numpy as np

from gridsettle.model import Kind
from gridsettle.sources import EXAMPLES, Options
from gridsettle.sources.draft import Device, Draft, distinct
from gridsettle.sources.from_simbench import simbench_draft, simbench_net
from gridsettle.sources.writing import write_draft, write_profiles

CODE = "1-LV-rural1--2-sw"
DAY = date(2016, 5, 20)
DAYS_BEFORE = 14

# SimBench's load profiles, by the start of their names.
USES = {"H0": "household", "L": "farm", "Soil": "heat-pump", "Air": "heat-pump", "HLS": "car"}

# Where the village departs from the settings that `init` writes.
SETTINGS = {
    'design = "p2p"\n': """design = "p2p"
# Shares the gain between sellers and buyers. While batteries charge on surplus PV, though, they will pay no
# more than the export price, and that holds the local price down.
price = "mid"
""",
    "case = 6\n": """\
# Production peaks at five times consumption. Case 6 would then pay only within about 0.5 kWh of balance.
case = 2
""",
    'policy = "optimal"\n': 'policy = "optimal"\nmin_voltage_pu = 0.95\nmax_voltage_pu = 1.05\n',
}

README = f"""\
# The village

SimBench's grid {CODE} on 20 May 2016: farms and homes behind one 160 kVA transformer.
`scripts/extract_village.py` writes this folder, and `LICENSE-DATA.txt` gives the data's licence.

- A member is all that SimBench connects to one bus, named for its main load and the number of that bus.
- `actual.csv` is SimBench's day.
- `forecast.csv` uses only the {DAYS_BEFORE} days before it. A load is expected at its mean for that
  quarter-hour, and PV at its highest, as on a day forecast to be clear. The morning then proved cloudy.
- The batteries have SimBench's sizes and start empty. The market runs them, not SimBench's storage profiles.
- The voltage band is 0.95 to 1.05 p.u., where SimBench allows 0.9 to 1.1. Prices and the reward are made up.
"""


def main(folder: Path) -> None:
    actual = readable(simbench_draft(CODE, Options(start=DAY)))
    past = simbench_draft(CODE, Options(start=DAY - timedelta(DAYS_BEFORE), days=DAYS_BEFORE))
    forecast = tuple(map(expected, actual.devices, past.devices))
    folder.mkdir(parents=True, exist_ok=True)
    write_draft(replace(actual, devices=forecast), folder)
    write_profiles(folder / "actual.csv", actual)
    settings = (folder / "scenario.toml").read_text(encoding="utf-8")
    for usual, own in SETTINGS.items():
        settings = settings.replace(usual, own)
    (folder / "scenario.toml").write_bytes(settings.encode())
    (folder / "README.md").write_bytes(README.encode())


def expected(device: Device, past: Device) -> Device:
    if past.power_kw is None:
        return device
    days_kw = np.reshape(past.power_kw, (DAYS_BEFORE, -1))
    return replace(device, power_kw=days_kw.max(axis=0) if device.kind == Kind.PV else days_kw.mean(axis=0))


def readable(draft: Draft) -> Draft:
    """Members like farm-07 and home-11, with assets like farm-07-pv."""
    loads = simbench_net(CODE).load
    use = {
        name: next(word for start, word in USES.items() if profile.startswith(start))
        for name, profile in zip(loads.name, loads.profile, strict=True)
    }
    farms = {device.meter for device in draft.devices if use.get(device.name) == "farm"}
    devices = []
    for device in draft.devices:
        member = f"{'farm' if device.meter in farms else 'home'}-{int(device.meter.bus.split()[-1]):02}"
        purpose = use.get(device.name, device.kind.name.lower())
        asset = f"{member}-{'load' if purpose in ('farm', 'household') else purpose}"
        devices.append(replace(device, name=asset, meter=replace(device.meter, name=member)))
    names = (name.replace(" (", "-").rstrip(")") for name in distinct([device.name for device in devices]))
    named = [replace(device, name=name) for device, name in zip(devices, names, strict=True)]
    return replace(draft, name="A village on 20 May 2016", devices=tuple(named))


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else EXAMPLES / "village")
