"""Seeded random grids, and a power flow that shares no code with the engines."""

import copy
from functools import cache

import numpy as np
import pandapower as pp

from gridsettle.grid.engines import open_engine
from gridsettle.model import GridRules, Members


@cache
def _empty():
    return pp.create_empty_network()


def empty_grid():
    """As `pp.create_empty_network()`, which takes ten times as long."""
    return copy.deepcopy(_empty())


def radial_grid(seed, buses=10):
    """A 0.4 kV tree of 140 A cables on buses b0, b1, …, with b0 behind a 100 kVA transformer from bus mv.

    With ten buses, about 12 kW on each overloads the transformer, and voltages leave 0.95 to 1.05 p.u.
    somewhat before or after that, depending on the seed.
    """
    rng = np.random.default_rng(seed)
    net = empty_grid()
    pp.create_buses(net, buses + 1, [0.4] * buses + [20.0], name=[*(f"b{i}" for i in range(buses)), "mv"])
    pp.create_ext_grid(net, buses, vm_pu=rng.uniform(0.99, 1.02))
    pp.create_transformer_from_parameters(
        net, buses, 0, 0.1, 20.0, 0.4, 1.2, 4.0, 0.2, 0.3, shift_degree=150, name="transformer"
    )
    children = np.arange(1, buses)
    _add_cables(net, rng, [rng.integers(max(0, child - 3), child) for child in children], children)
    return net


def meshed_grid(seed, buses=10, loops=3):
    """`radial_grid` with more cables between random buses, which may run parallel to others."""
    net = radial_grid(seed, buses)
    rng = np.random.default_rng([seed, 1])
    ends = np.array([rng.choice(buses, 2, replace=False) for _ in range(loops)])
    _add_cables(net, rng, ends[:, 0], ends[:, 1])
    return net


def _add_cables(net, rng, start, end):
    names = [f"cable {len(net.line) + i}" for i in range(len(end))]
    lengths = rng.uniform(0.02, 0.12, len(end))
    pp.create_lines_from_parameters(net, start, end, lengths, 0.45, 0.08, 250.0, 0.14, name=names)


def members_on(buses, phases=None):
    """Members m000, m001, … on the named buses, in one area and one community."""
    count = len(buses)
    zeros = np.zeros(count, dtype=np.int64)
    return Members(
        name=tuple(f"m{i:03}" for i in range(count)),
        bus=tuple(buses),
        phase=zeros if phases is None else np.array(phases),
        address=("",) * count,
        area=zeros,
        area_names=("area",),
        community=zeros,
        community_names=("community",),
        connection_kw=np.full(count, np.inf),
        credit_limit=(None,) * count,
        renewable=np.ones(count, dtype=bool),
        joins=zeros,
        leaves=np.full(count, 2**62),
    )


def engine_on(net, members, folder, **rules):
    """Save `net` as grid.json in `folder` and open it. `rules` are fields of GridRules."""
    pp.to_json(net, str(folder / "grid.json"))
    return open_engine(GridRules(folder / "grid.json", **rules), members)


def fresh_power_flow(net, buses, p_kw, q_kvar):
    """A copy of `net` with pandapower's results for these injections on the named buses."""
    net = copy.deepcopy(net)
    index = dict(zip(net.bus.name.astype(str), net.bus.index, strict=True))
    pp.create_sgens(net, [index[bus] for bus in buses], np.divide(p_kw, 1000), np.divide(q_kvar, 1000))
    pp.runpp(net, numba=False)
    return net
