"""Small scenarios for the studies, simple enough to work out by hand."""

import csv

import pandapower as pp

from support.grids import empty_grid

LINE_KW = 3**0.5 * 400 * 100 / 1000
"""What the line of `one_line` carries: 100 A at 400 V."""


def write_scenario(folder, members, assets, forecast, settings=""):
    """An hourly day from midnight UTC. `members` and `assets` are CSV lines, and `forecast` is by asset."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "scenario.toml").write_text(
        'name = "Test"\ncurrency = "EUR"\ntimezone = "UTC"\ninterval_minutes = 60\n'
        f"[tariff]\nimport = 0.30\nexport = 0.05\n[reward]\nq = 0.10\ncase = 6\n{settings}"
    )
    (folder / "members.csv").write_text("\n".join(members) + "\n")
    (folder / "assets.csv").write_text("\n".join(assets) + "\n")
    rows = [["time", *forecast]]
    rows += [
        [f"2025-06-01T{hour:02}:00:00Z", *kw] for hour, kw in enumerate(zip(*forecast.values(), strict=True))
    ]
    (folder / "forecast.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    return folder


def one_line(folder, load_kw, pv_kw=None, opendss=False):
    """Member `far` has a load and PV behind a line of a metre. Member `near` is at the source."""
    file = "feeder/Master.dss" if opendss else "grid.json"
    write_scenario(
        folder,
        ["member,bus", "far,end", "near,start"],
        ["asset,member,kind,b", "far-load,far,load,0.4", "far-pv,far,pv,", "near-load,near,load,0.4"],
        {"far-load": load_kw, "far-pv": pv_kw or [0] * len(load_kw), "near-load": [5] * len(load_kw)},
        f'[grid]\nfile = "{file}"\n',
    )
    if opendss:
        (folder / "feeder").mkdir()
        (folder / "codes.dss").write_text(
            "New Linecode.cable nphases=3 r1=0.1 x1=0.1 r0=0.1 x0=0.1 units=km\n"
        )
        (folder / "feeder" / "places.csv").write_text("start,0,0\nend,1,0\n")
        (folder / file).write_text(
            "New Circuit.test bus1=start basekv=0.4 pu=1 mvasc3=1000 mvasc1=1000\n"
            "Redirect ../codes.dss\n"
            "New Line.cable bus1=start bus2=end linecode=cable length=0.001 units=km normamps=100\n"
            "Set voltagebases=[0.4]\nCalcvoltagebases\nBuscoords places.csv\n"
        )
    else:
        net = empty_grid()
        pp.create_buses(net, 2, 0.4, name=["start", "end"])
        pp.create_ext_grid(net, 0)
        pp.create_line_from_parameters(net, 0, 1, 0.001, 0.1, 0.1, 0.0, 0.1, name="cable")
        pp.to_json(net, str(folder / file))
    return folder


def read_csv(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))
