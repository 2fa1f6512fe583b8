import json
import sys

import numpy as np
import openpyxl
import pandapower as pp
import pytest

from gridsettle.errors import InputError
from gridsettle.grid.engines import open_engine
from gridsettle.model import GridRules
from support.grids import engine_on, fresh_power_flow, members_on, radial_grid


def opened(path, bus="b2"):
    return open_engine(GridRules(path, engine="pandapower"), members_on([bus]))


def highest_voltage(engine):
    return engine.solve(np.array([[40.0]]), np.zeros((1, 1)))[0].voltage_pu.max()


def test_excel_with_numbers_for_names(tmp_path):
    net = radial_grid(1, buses=3)
    expected = fresh_power_flow(net, ["b2"], [40.0], [0.0]).res_bus.vm_pu.max()
    net.bus["name"] = [101, 102, 103, None]
    net.bus["geo"] = [json.dumps({"type": "Point", "coordinates": [i, 2 * i]}) for i in range(4)]
    pp.to_excel(net, str(tmp_path / "grid.xlsx"))
    engine = opened(tmp_path / "grid.xlsx", "103")
    assert engine.network.bus_name == ("101", "102", "103", "3")
    assert engine.network.bus_xy[2].tolist() == [2, 4]
    assert highest_voltage(engine) == pytest.approx(expected)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_json_as_windows_saves_it(tmp_path, encoding):
    (tmp_path / "grid.json").write_text(pp.to_json(radial_grid(1, buses=3)), encoding=encoding)
    assert opened(tmp_path / "grid.json").network.bus_name == ("b0", "b1", "b2", "mv")


def test_stored_objects_are_never_built(tmp_path, monkeypatch, caplog):
    (tmp_path / "house_rules.py").write_text("def rule(): ...\n")
    monkeypatch.syspath_prepend(tmp_path)
    stored = {"_module": "house_rules", "_class": "function", "_object": "rule"}
    net = radial_grid(1, buses=3)
    pp.control.ConstControl(net, "ext_grid", "vm_pu", 0)
    saved = json.loads(pp.to_json(net))
    buses = json.loads(saved["_object"]["bus"]["_object"])
    buses["data"][0][buses["columns"].index("zone")] = stored
    saved["_object"]["bus"]["_object"] = json.dumps(buses)
    saved["_object"] |= {"extra": stored, "nested": {"list": [stored]}}
    (tmp_path / "grid.json").write_text(json.dumps(saved))

    net.bus["geo"] = json.dumps(stored)
    pp.to_excel(net, str(tmp_path / "grid.xlsx"))
    book = openpyxl.load_workbook(tmp_path / "grid.xlsx")
    book["controller"]["B2"] = json.dumps(stored)
    book.save(tmp_path / "grid.xlsx")

    assert highest_voltage(opened(tmp_path / "grid.json")) > 1
    assert highest_voltage(opened(tmp_path / "grid.xlsx")) > 1
    assert "house_rules" not in sys.modules
    assert caplog.text.count("its controllers are not run") == 2


def rename(net):
    net.bus.loc[1, "name"] = "b2"


def open_switch(net):
    pp.create_switch(net, 2, 1, "l", closed=False)


def setting(table, row, column, value):
    def change(net):
        net[table].loc[row, column] = value

    return change


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (setting("bus", 2, "name", "b22"), 'member "m000" is on bus "b2", which is not in this grid .*"b22"'),
        (rename, 'member "m000" is on bus "b2", but 2 buses have that name'),
        (open_switch, 'member "m000" is on bus "b2", which is isolated'),
        (setting("line", 1, "in_service", False), 'member "m000" is on bus "b2", which is isolated'),
        (setting("bus", 2, "in_service", False), 'member "m000" is on bus "b2", which is out of service'),
        (setting("trafo", 0, "in_service", False), "no line or transformer in service leads away"),
        (setting("ext_grid", 0, "in_service", False), "this grid has no source"),
        (setting("line", 1, "length_km", 0.0), 'line "cable 1" has no impedance'),
        (setting("line", 1, "r_ohm_per_km", np.nan), 'line "cable 1" has no r_ohm_per_km'),
        (setting("line", 1, "to_bus", 77), 'line "cable 1" is on bus 77, which is not in the bus table'),
    ],
)
def test_bad_grids_are_refused(tmp_path, change, cause):
    net = radial_grid(1, buses=3)
    change(net)
    with pytest.raises(InputError, match=f"grid.json: {cause}"):
        engine_on(net, members_on(["b2"]), tmp_path)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("grid.json", b'{\n"bus": ', "row 2: this is not valid JSON"),
        ("grid.json", b"[1, 2]", "it has no bus table"),
        ("grid.json", b'{"name": "S\xfcd"}', "row 1: this is not UTF-8"),
        ("grid.xlsx", b"bus,name", "not a grid that pandapower can read"),
        ("grid.p", b"", "a grid is a pandapower file"),
        ("grid.dss", b"", 'engine "pandapower" cannot read this file'),
    ],
)
def test_other_files_are_refused(tmp_path, name, content, cause):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=cause):
        opened(tmp_path / name)
