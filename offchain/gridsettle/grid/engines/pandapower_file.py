"""Reads a pandapower JSON or Excel file as data alone.

pandapower's own readers import the modules and build the objects that a file names. Here only tables and
plain values reach them, so a grid file cannot run code.
"""

import json
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

import pandapower as pp
import pandas as pd
from pandapower.io_utils import from_dict_of_dfs

from gridsettle.errors import InputError

logger = logging.getLogger(__name__)

Net: TypeAlias = Any
"""A `pandapowerNet`, which has no type information."""

_TABLE_KEYS = ("orient", "dtype", "index_name", "column_name")
_OBJECT_COLUMNS = ["object", "recycle", "q_max_characteristic", "q_min_characteristic"]
_MODEL_OPTIONS = (
    "calculate_voltage_angles",
    "consider_line_temperature",
    "distributed_slack",
    "enforce_q_lims",
    "switch_rx_ratio",
    "trafo3w_losses",
    "trafo_model",
    "voltage_depend_loads",
)
"""The saved power-flow options that describe the grid. The others only steer a solver."""

_NEEDED = {
    "bus": ("vn_kv",),
    "line": ("from_bus", "to_bus", "length_km", "r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km"),
    "trafo": ("hv_bus", "lv_bus", "sn_mva", "vn_hv_kv", "vn_lv_kv", "vk_percent", "vkr_percent"),
    "ext_grid": ("bus", "vm_pu"),
    "load": ("bus", "p_mw", "q_mvar"),
    "sgen": ("bus", "p_mw", "q_mvar"),
    "gen": ("bus", "p_mw", "vm_pu"),
    "storage": ("bus", "p_mw"),
}


def read_net(path: Path) -> Net:
    """The grid in a file, without its results, controllers and other stored objects."""
    content = path.read_bytes()
    try:
        with quiet():
            net = _from_excel(path) if path.suffix.lower() == ".xlsx" else _from_json(path, content)
            options = dict(net.user_pf_options)
            _check_elements(path, net)
    except InputError:
        raise
    except Exception as error:  # pandapower and pandas raise every kind of error on a damaged file
        raise InputError(path, f"this is not a grid that pandapower can read ({error})") from error
    net.user_pf_options = {key: options[key] for key in _MODEL_OPTIONS if key in options}
    return net


def names_of(table: pd.DataFrame, prefix: str = "") -> list[str]:
    """Each row's name as text, or its index where it has none. Excel turns the name 7 into 7.0."""
    return [_text(name) or f"{prefix}{index}" for index, name in zip(table.index, table["name"], strict=True)]


@contextmanager
def quiet() -> Iterator[None]:
    """Hold back pandapower's advice to programmers, and numpy's warnings on a case that diverges."""
    library = logging.getLogger("pandapower")
    level = library.level
    library.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        library.setLevel(level)


def _check_elements(path: Path, net: Net) -> None:
    """Name the common faults, on which pandapower would fail without naming the element."""

    def refuse(table: str, faulty: pd.Series, cause: str) -> None:
        for name in names_of(net[table][faulty & net[table].in_service]):
            raise InputError(path, f'{table} "{name}" {cause}')

    for table, columns in _NEEDED.items():
        for column in columns:
            values = pd.to_numeric(net[table][column], errors="coerce")
            refuse(table, values.isna(), f"has no {column}, or one that is not a number")
            if column.endswith("bus"):
                for bus in set(values) - set(net.bus.index):
                    refuse(table, values == bus, f"is on bus {bus}, which is not in the bus table")
    ohms = net.line.length_km * (net.line.r_ohm_per_km.abs() + net.line.x_ohm_per_km.abs())
    refuse("line", ohms <= 0, "has no impedance; give it a length, or join its buses with a switch")


def _text(name: object) -> str:
    if pd.isna(name):
        return ""
    return str(int(name)) if isinstance(name, float) and name.is_integer() else str(name).strip()


def _from_json(path: Path, content: bytes) -> Net:
    try:
        saved = json.loads(_decoded(path, content))
    except json.JSONDecodeError as error:
        raise InputError(path, f"this is not valid JSON ({error.msg})", error.lineno) from error
    entries = saved.get("_object", saved) if isinstance(saved, dict) else None
    if isinstance(entries, str):
        entries = json.loads(entries)
    if not isinstance(entries, dict) or "bus" not in entries:
        raise InputError(path, "this is not a pandapower grid: it has no bus table")
    kept = {
        key: _entry(path, key, value) for key, value in entries.items() if not key.startswith(("_", "res_"))
    }
    data = {key: value for key, value in kept.items() if value is not None}
    plain = {"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": data}
    return pp.from_json_string(json.dumps(plain), convert=True)


def _decoded(path: Path, content: bytes) -> str:
    try:
        return content.decode(json.detect_encoding(content))
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(path, "this is not UTF-8 text; save the file as UTF-8", line) from error


def _entry(path: Path, key: str, value: Any) -> Any:
    """One part of a saved grid as plain data, or None to leave it out."""
    if key == "profiles" and isinstance(value, dict) and "_module" not in value:
        return {name: _entry(path, "", table) for name, table in value.items()}
    if not (isinstance(value, dict) and value.get("_class") == "DataFrame"):
        return _plain(value)
    table = json.loads(value["_object"])
    rows = table.get("data") if value.get("orient") == "split" else table
    if key == "controller" and rows:
        _announce_controllers(path)
    if not rows or key == "controller" or value.get("is_multiindex") or value.get("is_multicolumn"):
        return None
    layout = {name: _plain(value[name]) for name in _TABLE_KEYS if name in value}
    return {
        "_module": "pandas.core.frame",
        "_class": "DataFrame",
        "_object": json.dumps(_plain(table)),
    } | layout


def _plain(value: Any) -> Any:
    """`value` with None for every stored object, but for numpy's numbers, which become Python's."""
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if not isinstance(value, dict):
        return value
    if "_module" not in value:
        return {key: _plain(item) for key, item in value.items()}
    number = value.get("_object")
    if value["_module"] != "numpy" or not isinstance(number, int | float | str):
        return None
    return json.loads(number.lower().replace("nan", "NaN")) if isinstance(number, str) else number


def _from_excel(path: Path) -> Net:
    sheets = pd.read_excel(path, sheet_name=None, index_col=0, engine="openpyxl")
    if "bus" not in sheets:
        raise InputError(path, 'this is not a pandapower grid: it has no sheet "bus"')
    if len(sheets.pop("controller", ())):
        _announce_controllers(path)
    tables = {
        name: _plain_sheet(sheet) for name, sheet in sheets.items() if not name.startswith(("_", "res_"))
    }
    net = from_dict_of_dfs(tables)
    pp.convert_format(net)
    return net


def _plain_sheet(sheet: pd.DataFrame) -> pd.DataFrame:
    sheet = sheet.drop(columns=_OBJECT_COLUMNS, errors="ignore")
    if "geo" in sheet:
        sheet["geo"] = [
            json.dumps(_plain(json.loads(geo))) if pd.notna(geo) else None for geo in sheet["geo"]
        ]
    return sheet


def _announce_controllers(path: Path) -> None:
    logger.warning("%s: its controllers are not run; taps and set points stay as saved", path.name)
