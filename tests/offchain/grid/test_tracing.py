import numpy as np
import pytest
from scipy import sparse

from gridsettle.grid.network import Flow, Network
from gridsettle.grid.tracing import trace
from support.grids import engine_on, members_on, meshed_grid, radial_grid


def traced(lines, members, nodes=None):
    """Trace every line (from, to, kW sent[, kW received]) for members given as (node, kW)."""
    start, end = (np.array([line[i] for line in lines]) for i in (0, 1))
    sent, received = (np.array([line[i] for line in lines], dtype=float) for i in (2, -1))
    node, p_kw = np.array([at for at, _ in members]), np.array([kw for _, kw in members], dtype=float)
    nodes = nodes or max(*start, *end) + 1
    names, ones = tuple(map(str, range(nodes))), np.ones(len(lines))
    network = Network(
        node_name=names,
        node_bus=np.arange(nodes),
        min_voltage_pu=np.zeros(nodes),
        max_voltage_pu=np.ones(nodes),
        bus_name=names,
        bus_xy=None,
        source_bus=np.array([0]),
        branch_name=("",) * len(lines),
        branch_kind=("line",) * len(lines),
        from_node=start,
        to_node=end,
        length_km=ones,
        max_loading_percent=ones,
        member_bus=node,
        member_nodes=sparse.csr_array((np.ones(len(node)), (node, np.arange(len(node)))), (nodes, len(node))),
    )
    return trace(network, Flow(np.ones(nodes), ones, sent, -received, 0.0), p_kw, np.arange(len(lines)))


def test_four_node_mesh_by_hand():
    # Node 1 passes 60 kW of the first seller's and 140 of the second's; node 3 passes 100 + 200 kW.
    lines = [(0, 1, 60), (0, 2, 240), (0, 3, 100), (1, 3, 200), (3, 2, 75)]
    shares = traced(lines, [(0, 400), (1, 140), (2, -315), (3, -225)])
    assert shares.sellers[:, 0] == pytest.approx([1, 1, 1, 0.3, 160 / 300])
    assert shares.sellers[:, 1] == pytest.approx([0, 0, 0, 0.7, 140 / 300])
    assert shares.buyers[:, 2] == pytest.approx([0.25, 1, 0.25, 0.25, 1])
    assert shares.buyers[:, 3] == pytest.approx([0.75, 0, 0.75, 0.75, 0])
    assert shares.other_sellers == pytest.approx(np.zeros(5), abs=1e-12)


def test_the_source_and_non_members_take_the_rest():
    # 6 kW come from the source and 4 from a member; a member takes 7.5 and a non-member 2.5.
    shares = traced([(0, 1, 6), (2, 1, -10)], [(1, 4), (2, -7.5)])
    assert shares.sellers[:, 0] == pytest.approx([0, 0.4])
    assert shares.other_sellers == pytest.approx([1, 0.6])
    assert shares.buyers[:, 1] == pytest.approx([0.75, 0.75])
    assert shares.other_buyers == pytest.approx([0.25, 0.25])


def test_losses_are_not_laid_at_anyone_else():
    shares = traced([(0, 1, 10, 9), (1, 2, 9, 8)], [(0, 10), (2, -8)])
    assert shares.sellers[:, 0] == pytest.approx([1, 1])
    assert shares.buyers[:, 1] == pytest.approx([1, 1])


def test_members_on_one_bus_share_by_power():
    shares = traced([(0, 1, 3)], [(0, 1), (0, 4), (0, -2), (1, -3)])
    assert shares.sellers[0] == pytest.approx([0.2, 0.8, 0, 0])
    assert shares.buyers[0] == pytest.approx([0, 0, 0, 1])


def test_parallel_branches_and_idle_buses():
    shares = traced([(0, 1, 2), (1, 0, -6), (1, 2, 0)], [(0, 8), (1, -8), (2, 0)], nodes=5)
    assert shares.sellers.tolist() == [[1, 0, 0], [1, 0, 0], [0, 0, 0]]
    assert shares.other_sellers.tolist() == shares.other_buyers.tolist() == [0, 0, 0]


def test_flow_that_circulates_on_top_of_a_trade():
    # c₀ = (6 + 5·c₂) / 11 and c₁ = c₂ = 11·c₀ / 15 give c₀ = 9/11 and c₁ = 0.6.
    shares = traced([(0, 1, 11), (1, 2, 15), (2, 0, 5)], [(0, 6), (1, 4), (2, -10)])
    assert shares.sellers[:, 0] == pytest.approx([9 / 11, 0.6, 0.6])
    assert shares.buyers[:, 2] == pytest.approx([1, 1, 1])


def test_flow_that_only_circulates_is_no_member_s():
    shares = traced([(0, 1, 5), (1, 2, 5), (2, 0, 5), (3, 4, 1)], [(3, 1), (4, -1)])
    assert shares.sellers[:, 0].tolist() == [0, 0, 0, 1]
    assert shares.other_sellers.tolist() == shares.other_buyers.tolist() == [1, 1, 1, 0]


@pytest.mark.parametrize(("build", "seed"), [(radial_grid, 1), (meshed_grid, 2), (meshed_grid, 3)])
def test_shares_on_random_grids(build, seed, tmp_path):
    rng = np.random.default_rng(seed)
    engine = engine_on(build(seed, 20), members_on([f"b{i}" for i in rng.integers(0, 20, 25)]), tmp_path)
    branches = np.arange(len(engine.network.branch_name))
    cases = rng.uniform(-6, 6, (20, 25)) * (rng.random((20, 25)) < 0.7)
    for p_kw, flow in zip(cases, engine.solve(cases, 0.2 * cases), strict=True):
        shares = trace(engine.network, flow, p_kw, branches)
        carried_kw = np.abs(flow.from_kw - flow.to_kw) / 2
        busy = carried_kw > 0.01
        assert (shares.sellers.sum(axis=1) + shares.other_sellers)[busy] == pytest.approx(1)
        assert (shares.buyers.sum(axis=1) + shares.other_buyers)[busy] == pytest.approx(1)
        assert not shares.sellers[:, p_kw <= 0].any() and not shares.buyers[:, p_kw >= 0].any()
        # No one is traced to more than it feeds, and with the source taking power all of it is members'.
        assert (shares.sellers * carried_kw[:, None] <= np.maximum(p_kw, 0) * 1.05 + 1e-9).all()
        others = shares.other_sellers if flow.from_kw[-1] < 0 else shares.other_buyers
        assert flow.to_kw[-1] * flow.from_kw[-1] > 0 or others[busy] == pytest.approx(0, abs=1e-4)
