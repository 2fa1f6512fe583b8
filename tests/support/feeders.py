"""A small OpenDSS feeder, and an OpenDSS run that shares no code with the engine."""

from opendssdirect import dss as prime

from support.paths import ROOT

LANE = ROOT / "tests" / "offchain" / "grid" / "lane"


class FreshFeeder:
    """A master file as OpenDSS itself reads it, with a generator for each member."""

    def __init__(self, master, members):
        prime.Basic.AllowChangeDir(False)
        self.dss, self.count = prime.NewContext(), len(members)
        self.dss.Text.Command(f'Redirect "{master}"')
        for index, (bus, phase) in enumerate(zip(members.bus, members.phase, strict=True)):
            self.dss.Circuit.SetActiveBus(bus)
            kv = self.dss.Bus.kVBase()
            place = f"{bus}.{phase} phases=1 kv={kv}" if phase else f"{bus} phases=3 kv={kv * 3**0.5}"
            self.dss.Text.Command(f"New Generator.m{index} bus1={place} kw=1 vminpu=0.1 vmaxpu=3")
        self.dss.Text.Command("Set tolerance=1e-9 maxiterations=200")

    def solve(self, p_kw, q_kvar):
        """The voltage of each node, and the highest loading of each line and transformer."""
        dss = self.dss
        for index in range(self.count):
            dss.Text.Command(f"Edit Generator.m{index} kw={p_kw[index]} kvar={q_kvar[index]}")
        dss.Solution.Solve()
        assert dss.Solution.Converged()
        loading = dict(zip(dss.PDElements.AllNames(), dss.PDElements.AllPctNorm(True), strict=True))
        for name in dss.Transformers.AllNames():
            dss.Transformers.Name(name)
            dss.Transformers.Wdg(2)
            amps = max(dss.CktElement.CurrentsMagAng()[8:14:2])  # the second winding's three phases
            loading[f"Transformer.{name}"] = (
                100 * amps * 3**0.5 * dss.Transformers.kV() / dss.Transformers.kVA()
            )
        return dict(zip(dss.Circuit.AllNodeNames(), dss.Circuit.AllBusMagPu(), strict=True)), loading
