import shutil
from pathlib import Path

import numpy as np
import pytest

from gridsettle.errors import InputError
from gridsettle.grid.engines import open_engine
from gridsettle.grid.tracing import trace
from gridsettle.model import GridRules
from support.derivatives import assert_matches_finite_differences
from support.feeders import LANE, FreshFeeder
from support.grids import members_on

MEMBERS = members_on(["END", "end", "barn", "middle"], [1, 3, 2, 0])
P_KW, Q_KVAR = np.array([9.0, -4.0, 5.0, -12.0]), np.array([0.0, -1.0, 1.0, -3.0])
BASES = "Set VoltageBases=[11 0.4]\nCalcV\n"
REGULATOR = """
Edit Line.lower bus1=boosted
New Transformer.boost phases=3 buses=[middle boosted] kvs=[0.4 0.4] kvas=[100 100] xhl=0.5
New RegControl.boost transformer=boost winding=2 vreg=116 band=2 ptratio=2 ctprim=140 r=8
"""


def lane_with(folder, commands, members=MEMBERS):
    (folder / "more.dss").write_text(f'Redirect "{LANE / "Circuit.dss"}"\n{commands}')
    return open_engine(GridRules(folder / "more.dss"), members)


def solve_one(engine, p_kw=P_KW, q_kvar=Q_KVAR):
    return engine.solve(p_kw[None], q_kvar[None])[0]


def assert_matches(engine, master, p_kw=P_KW):
    flow, network = solve_one(engine, p_kw), engine.network
    voltage, loading = FreshFeeder(master, MEMBERS).solve(p_kw, Q_KVAR)
    assert flow.voltage_pu == pytest.approx([voltage[name] for name in network.node_name], abs=1e-6)
    for line in ("Line.upper", "Line.lower", "Line.spur"):
        ours = flow.loading_percent[[name.startswith(line) for name in network.branch_name]]
        assert ours.max() == pytest.approx(loading[line], abs=1e-3)
    return flow


@pytest.fixture(scope="module")
def lane():
    return open_engine(GridRules(LANE / "Master.dss"), MEMBERS)


def test_the_network_has_the_energised_phases(lane):
    network = lane.network
    assert network.bus_name == ("sourcebus", "head", "middle", "end", "barn")
    assert network.node_name[-4:] == ("end.1", "end.2", "end.3", "barn.2")
    assert network.branch_name[-1] == "Line.spur (phase 2)"
    assert network.length_km == pytest.approx([0] * 3 + [0.15] * 3 + [0.2] * 3 + [0.04])
    assert network.member_nodes.toarray()[6:9, 3] == pytest.approx([1 / 3] * 3)
    assert network.source_bus.tolist() == [0]


@pytest.mark.parametrize("scale", [1, 5, -2])
def test_members_keep_their_power_at_any_voltage(lane, scale):
    flow = assert_matches(lane, LANE / "Circuit.dss", scale * P_KW)
    assert scale == 1 or np.abs(flow.voltage_pu - 1).max() > 0.1


def test_one_phase_by_hand(tmp_path):
    # V·(V − 230 V) = 0.5 Ω · 4.8 kW gives 240 V and 20 A, of which 200 W are lost.
    (tmp_path / "one.dss").write_text(
        f"New Circuit.one basekv={0.23 * 3**0.5} r1=1e-7 x1=1e-7 r0=1e-7 x0=1e-7\n"
        "New Line.drop bus1=sourcebus.2 bus2=house.2 phases=1\n"
        "~ rmatrix=[0.5] xmatrix=[0] cmatrix=[0] normamps=80\n"
        f"Set VoltageBases=[{0.23 * 3**0.5}]\nCalcVoltageBases\n"
    )
    engine = open_engine(GridRules(tmp_path / "one.dss"), members_on(["house"]))
    flow = solve_one(engine, np.array([4.8]), np.zeros(1))
    assert flow.voltage_pu[-1] == pytest.approx(240 / 230)
    found = flow.loading_percent[0], flow.from_kw[0], flow.to_kw[0], flow.losses_kw
    assert found == pytest.approx((25, -4.6, 4.8, 0.2), rel=1e-5)


def test_a_transformer_is_rated_by_its_nameplate_for_each_phase(tmp_path):
    idle = "".join(f"BatchEdit {family}..* enabled=no\n" for family in ("Load", "PVSystem", "Storage"))
    flow = solve_one(lane_with(tmp_path, idle, members_on(["head"], [1])), np.array([-20.0]), np.zeros(1))
    assert flow.loading_percent[0] == pytest.approx(100 * 20 / (100 / 3) / flow.voltage_pu[3])


def test_sensitivities_match_finite_differences_across_phases(lane):
    assert_matches_finite_differences(lane, P_KW / 2, Q_KVAR, within=0.03)
    own, second, third = lane.sensitivity(P_KW, Q_KVAR, np.arange(9, 12), np.arange(0)).per_kw[:, 0]
    assert own > 0 > second + third


def test_a_neutral_conductor_is_what_members_and_voltages_refer_to(tmp_path):
    # Out and back is 0.5 Ω, as in the case by hand above.
    (tmp_path / "wire.dss").write_text(
        f"New Circuit.wire basekv={0.23 * 3**0.5} r1=1e-7 x1=1e-7 r0=1e-7 x0=1e-7\n"
        "New Line.drop phases=2 bus1=sourcebus.1.0 bus2=house.1.4\n"
        "~ rmatrix=[0.25|0 0.25] xmatrix=[0|0 0] cmatrix=[0|0 0]\n"
        f"Set VoltageBases=[{0.23 * 3**0.5}]\nCalcVoltageBases\n"
    )
    engine = open_engine(GridRules(tmp_path / "wire.dss"), members_on(["house"], [1]))
    assert solve_one(engine, np.array([4.8]), np.zeros(1)).voltage_pu[-1] == pytest.approx(240 / 230)
    assert_matches_finite_differences(engine, np.array([4.8]), np.zeros(1))


def test_both_halves_of_a_centre_tapped_winding(tmp_path):
    service = (
        "New Transformer.split phases=1 windings=3 buses=[sourcebus.1 cabin.1.0 cabin.0.2]\n"
        "~ kvs=[6.35 0.12 0.12] kvas=[25 25 25]\nSet VoltageBases=[11 0.4 0.208]\nCalcV\n"
    )
    engine = lane_with(tmp_path, service, members_on(["cabin", "cabin"], [1, 2]))
    flow = solve_one(engine, np.array([-2.0, 5.0]), np.zeros(2))
    assert flow.to_kw[-2:] == pytest.approx([-2, 5], abs=1e-4)


@pytest.mark.parametrize("commands", ["", REGULATOR + BASES + "Solve\n"], ids=["plain", "regulated"])
def test_no_case_depends_on_those_before_it(tmp_path, commands):
    engine = lane_with(tmp_path, commands)
    first = assert_matches(engine, tmp_path / "more.dss")
    for scale in (-2, 3, 0):
        assert_matches(engine, tmp_path / "more.dss", scale * P_KW)
        assert solve_one(engine).voltage_pu.tolist() == first.voltage_pu.tolist()
    assert solve_one(engine, -1e4 * np.abs(P_KW)) is None
    assert solve_one(engine).voltage_pu.tolist() == first.voltage_pu.tolist()


def test_a_fuse_does_not_blow(tmp_path, caplog):
    engine = lane_with(tmp_path, "New Fuse.f monitoredobj=Line.spur ratedcurrent=12\n")
    assert solve_one(engine, np.array([0, 0, 20.0, 0])).loading_percent[-1] > 100
    assert "these controls stay as the file leaves them: Fuse" in caplog.text


def test_tracing_keeps_to_the_phase(lane):
    p_kw = np.array([12.0, 8.0, 0.0, 0.0])
    shares = trace(lane.network, solve_one(lane, p_kw, np.zeros(4)), p_kw, np.array([0, 2]))
    assert shares.sellers[0, 0] > 0.8 and shares.sellers[0, 1] == 0
    assert shares.sellers[1, 1] > 0.99 and shares.sellers[1, 0] == 0


def test_nothing_is_written_and_the_working_directory_stays(tmp_path, monkeypatch, capfd):
    shutil.copytree(LANE, tmp_path / "my feeder")
    monkeypatch.chdir(tmp_path)
    before = sorted(tmp_path.rglob("*"))
    assert solve_one(open_engine(GridRules(Path("my feeder/Master.dss")), MEMBERS))
    assert Path.cwd() == tmp_path and sorted(tmp_path.rglob("*")) == before
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("commands", "cause"),
    [
        ("New Line.x bus1=end bus2=x linecode=thick", r"more.dss, row 2: OpenDSS says: .*thick"),
        ("Redirect absent.dss", 'more.dss, row 2: there is no file "absent.dss"'),
        ("Redirect more.dss", "row 2: more.dss redirects to itself"),
        ("DOScmd dir", 'row 2: "DOScmd" is not a command that builds a circuit'),
        ("Set lodmult=2", 'row 2: "lodmult" is not an option'),
        ("New Generator.g bus1=end\n~ UserM=model.dll", "row 3: userm would load a program"),
        ("New Generator.g bus1=end\n~ h=1 1 model.dll", "row 3: 1 needs the name of its property"),
        ("New Line.x bus1=end bus2=x linecode=main", 'bus "x" has no base voltage'),
        ("Clear", "it defines no circuit"),
    ],
)
def test_bad_scripts_are_refused(tmp_path, commands, cause):
    with pytest.raises(InputError, match=cause):
        lane_with(tmp_path, commands)


@pytest.mark.parametrize(
    ("commands", "bus", "phase", "cause"),
    [
        ("", "midle", 0, 'is not in this grid \\(did you mean "middle"'),
        ("", "barn", 1, "has no phase 1"),
        ("", "end.1", 0, "a phase belongs in the column phase"),
        ("", "shed", 0, "is isolated"),
        ("Open Line.lower 2 3", "end", 3, "is isolated"),
        ("Disable Line.upper", "barn", 2, "is isolated"),
    ],
)
def test_misplaced_members_are_refused(tmp_path, commands, bus, phase, cause):
    with pytest.raises(InputError, match=f'more.dss: member "m000" is on bus "{bus}", .*{cause}'):
        lane_with(tmp_path, commands, members_on([bus], [phase]))


@pytest.mark.parametrize(
    ("master", "bus", "buses", "lowest", "highest"),
    [
        ("LVTestCase/Master.dss", "34", 907, 1.0264, 1.0495),
        ("13Bus/IEEE13Nodeckt.dss", "675", 16, 0.9608, 1.0560),
    ],
)
def test_published_feeders_as_saved(shared_data, master, bus, buses, lowest, highest):
    engine = open_engine(GridRules(shared_data / "feeders" / master), members_on([bus], [1]))
    voltage = solve_one(engine, np.zeros(1), np.zeros(1)).voltage_pu
    assert len(engine.network.bus_name) == buses
    assert (voltage.min(), voltage.max()) == pytest.approx((lowest, highest), abs=1e-4)
    assert_matches_finite_differences(engine, np.array([3.0]), np.array([1.0]), within=0.02)
