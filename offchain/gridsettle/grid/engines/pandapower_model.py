"""Turns the electrical model that pandapower builds for a power flow into a network and a circuit.

Taking taps, switches and equivalent circuits from that model means that they are interpreted only once.
"""

import json
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from pandapower.pypower.idx_brch import F_BUS, T_BUS
from pandapower.pypower.idx_bus import BASE_KV, BS, GS
from scipy import sparse

from gridsettle.grid.engines import placing
from gridsettle.grid.engines.circuit import Circuit, Ends
from gridsettle.grid.engines.pandapower_file import Net, names_of
from gridsettle.grid.network import Network
from gridsettle.model import GridRules, Members
from gridsettle.units import Floats, Ints

_WINDINGS = ("hv", "mv", "lv")


def member_buses(file: Path, net: Net, members: Members) -> Ints:
    """The index of each member's bus in the bus table."""
    names = names_of(net.bus)
    index, count = dict(zip(names, net.bus.index, strict=True)), Counter(names)
    for member, bus in zip(members.name, members.bus, strict=True):
        if bus not in index:
            raise placing.unknown_bus(file, member, bus, index)
        if count[bus] > 1:
            raise placing.misplaced(file, member, bus, f"but {count[bus]} buses have that name; rename them")
        if not net.bus.in_service.at[index[bus]]:
            raise placing.misplaced(file, member, bus, "which is out of service")
    return np.array([index[bus] for bus in members.bus], dtype=np.int64)


def points_of(net: Net, buses: Ints) -> Ints:
    """The point of each bus after a power flow, and −1 where it is not energised."""
    point = net._pd2ppc_lookups["bus"][buses]
    return np.where(point < len(net._ppc["internal"]["bus"]), point, -1)


def describe(net: Net, rules: GridRules, members: Members, buses: Ints) -> tuple[Network, Circuit]:
    """The energised grid. `net` has been through a power flow, which need not have converged."""
    member_point = points_of(net, buses)
    for member in np.flatnonzero(member_point < 0):
        raise placing.isolated_bus(rules.file, members.name[member], members.bus[member])
    nodes = _nodes(net, buses)
    node_of = np.full(len(net._ppc["internal"]["bus"]), -1)
    node_of[nodes.index] = np.arange(len(nodes))
    branches = _branches(net)
    # A line that is open at one end joins no two nodes. Its charging current stays in the circuit.
    branches = branches[(node_of[branches.from_point] >= 0) & (node_of[branches.to_point] >= 0)]
    circuit = _circuit(net, nodes.index.to_numpy(), branches, member_point)

    is_bus, xy = nodes.is_bus.to_numpy(bool), nodes[["x", "y"]].to_numpy(float)
    lowest = placing.limit(rules.min_voltage_pu, nodes.lowest.to_numpy(float), placing.MIN_VOLTAGE_PU)
    highest = placing.limit(rules.max_voltage_pu, nodes.highest.to_numpy(float), placing.MAX_VOLTAGE_PU)
    most = placing.limit(
        rules.max_loading_percent, branches.most.to_numpy(float), placing.MAX_LOADING_PERCENT
    )
    rated = (circuit.from_end.percent_per_pu > 0) | (circuit.to_end.percent_per_pu > 0)
    network = Network(
        node_name=tuple(nodes.label),
        node_bus=np.arange(len(nodes)),
        min_voltage_pu=np.where(is_bus, lowest, 0.0),
        max_voltage_pu=np.where(is_bus, highest, np.inf),
        bus_name=tuple(nodes.label),
        bus_xy=xy if np.isfinite(xy).all() else None,
        source_bus=node_of[net._ppc["internal"]["ref"]],
        branch_name=tuple(branches.label),
        branch_kind=tuple(branches.kind),
        from_node=node_of[branches.from_point],
        to_node=node_of[branches.to_point],
        length_km=branches.length_km.to_numpy(float),
        max_loading_percent=np.where(rated, most, np.inf),
        member_bus=node_of[member_point],
        member_nodes=circuit.member_points[circuit.node_point],
    )
    return network, circuit


def _nodes(net: Net, member_bus: Ints) -> pd.DataFrame:
    """One row for each point that is a bus or a transformer's star point, indexed by point."""
    lowest, highest = _column(net.bus, "min_vm_pu"), _column(net.bus, "max_vm_pu")
    buses = pd.DataFrame(
        {
            "point": points_of(net, net.bus.index.to_numpy()),
            "label": names_of(net.bus),
            "vacant": ~net.bus.index.isin(member_bus),
            # pandapower fills in 0 and 2 p.u. on buses that were given no limit.
            "lowest": np.where(lowest > 0, lowest, np.nan),
            "highest": np.where((highest > 0) & (highest < 2), highest, np.nan),
            "is_bus": True,
        }
    )
    buses[["x", "y"]] = [_position(geo) for geo in net.bus.geo]
    # Fused buses take the tightest of their limits, and the name of one that has a member.
    fused = buses[buses.point >= 0].sort_values("vacant", kind="stable").groupby("point")
    nodes = fused.agg(
        {"label": "first", "lowest": "max", "highest": "min", "is_bus": "first", "x": "first", "y": "first"}
    )
    if len(net.trafo3w):
        star = points_of(net, np.asarray(net._pd2ppc_lookups["aux"]["trafo3w"]))
        ends = np.column_stack([points_of(net, net.trafo3w[f"{side}_bus"].to_numpy()) for side in _WINDINGS])
        for point, name, around in zip(star, names_of(net.trafo3w, "trafo3w "), ends, strict=True):
            if point >= 0:
                x, y = nodes.loc[around[around >= 0], ["x", "y"]].mean()
                nodes.loc[point] = [f"{name} (star point)", np.nan, np.nan, False, x, y]
    return nodes


def _position(geo: object) -> tuple[float, float]:
    try:
        x, y, *_ = (json.loads(geo) if isinstance(geo, str) else geo)["coordinates"]  # type: ignore[index]
        return float(x), float(y)
    except (TypeError, ValueError, KeyError):
        return np.nan, np.nan


@dataclass(frozen=True)
class _Elements:
    """Branches of one sort, in the order of pandapower's model. A nan stands for no rating or limit."""

    label: list[str]
    kind: str
    from_ka: Floats | float = np.nan
    to_ka: Floats | float = np.nan
    most: Floats | float = np.nan  # percent
    length_km: Floats | float = 0.0


def _branches(net: Net) -> pd.DataFrame:
    """One row for each branch in service, indexed by its row in the admittance matrices."""
    model, spans = net._ppc["internal"], net._pd2ppc_lookups["branch"]
    tables = [
        pd.DataFrame(vars(elements))
        for table in sorted(spans, key=spans.get)
        for elements in _elements(net, table)
    ]
    branches = pd.concat(tables)[model["branch_is"]].reset_index(drop=True)
    branches["most"] = branches.most.where(branches.most > 0)
    branches["from_point"] = model["branch"][:, F_BUS].real.astype(np.int64)
    branches["to_point"] = model["branch"][:, T_BUS].real.astype(np.int64)
    return branches


def _elements(net: Net, table: str) -> Iterator[_Elements]:
    rows = net[table][net._impedance_bb_switches] if table == "switch" else net[table]
    names, most = names_of(rows, f"{table} "), _column(rows, "max_loading_percent")
    derating = _column(rows, "df") * _column(rows, "parallel")
    if table == "line":
        rated_ka = _column(rows, "max_i_ka") * derating
        yield _Elements(names, "line", rated_ka, rated_ka, most, _column(rows, "length_km"))
    elif table == "trafo":
        hv_ka, lv_ka = (_rated_ka(rows, "sn_mva", side) * derating for side in ("hv", "lv"))
        yield _Elements(names, "transformer", hv_ka, lv_ka, most)
    elif table == "trafo3w":
        for side in _WINDINGS:
            rated_ka = _rated_ka(rows, f"sn_{side}_mva", side)
            from_ka, to_ka = (rated_ka, np.nan) if side == "hv" else (np.nan, rated_ka)
            yield _Elements([f"{name} ({side})" for name in names], "transformer", from_ka, to_ka, most)
    else:
        yield _Elements(names, "other", _column(rows, "in_ka"), _column(rows, "in_ka"))


def _rated_ka(transformers: pd.DataFrame, power: str, side: str) -> Floats:
    return _column(transformers, power) / (np.sqrt(3) * _column(transformers, f"vn_{side}_kv"))


def _column(table: pd.DataFrame, name: str) -> Floats:
    if name not in table:
        return np.full(len(table), np.nan)
    return pd.to_numeric(table[name]).to_numpy(float, na_value=np.nan)


def _circuit(net: Net, node_point: Ints, branches: pd.DataFrame, member_point: Ints) -> Circuit:
    model = net._ppc["internal"]
    base_mva, points = float(model["baseMVA"]), model["bus"]

    def ends(side: str, admittance: str) -> Ends:
        point, rated_ka = branches[f"{side}_point"].to_numpy(), branches[f"{side}_ka"].to_numpy(float)
        base_ka = base_mva / (np.sqrt(3) * points[point, BASE_KV])
        percent = np.divide(100 * base_ka, rated_ka, out=np.zeros(len(point)), where=rated_ka > 0)
        return Ends(point, sparse.csr_array(model[admittance])[branches.index.to_numpy()], percent)

    count = len(member_point)
    return Circuit(
        base_kva=1000 * base_mva,
        admittance=sparse.csr_array(model["Ybus"]),
        shunt=(points[:, GS] + 1j * points[:, BS]) / base_mva,
        free_angle=np.union1d(model["pv"], model["pq"]).astype(np.int64),
        free_magnitude=np.asarray(model["pq"], dtype=np.int64),
        node_point=node_point,
        member_points=sparse.csr_array(
            (np.ones(count), (member_point, np.arange(count))), (len(points), count)
        ),
        from_end=ends("from", "Yf"),
        to_end=ends("to", "Yt"),
    )
