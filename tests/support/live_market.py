"""An oracle and a DSO in this process, on real sockets and a real node, with a clock that a test sets."""

import json
import shutil
import threading
import time
from contextlib import ExitStack, contextmanager
from decimal import Decimal

import httpx

from gridsettle.scenario import load_community
from gridsettle.units import time_text
from gridsettle_oracle.chain.artifacts import NO_CONNECTION_LIMIT, NO_CREDIT_LIMIT
from gridsettle_oracle.chain.contracts import Contracts
from gridsettle_oracle.chain.keys import Key, Keys
from gridsettle_oracle.chain.node import Node
from gridsettle_oracle.dso.app import open_dso
from gridsettle_oracle.dso.notary import Timing
from gridsettle_oracle.live.clock import GATE_S, WallClock
from gridsettle_oracle.live.community import Setting
from gridsettle_oracle.live.http import Server, listen
from gridsettle_oracle.service.oracle import open_oracle, set_up
from gridsettle_oracle.settling.folder import open_settler
from support.live import PATIENCE_S, Api, wait_for
from support.settled import act, gridsettle

STEP = 900
DEADLINE_S = 3600
T0 = (int(time.time()) // 86_400 + 2) * 86_400
"""The first interval of every market here: a midnight in UTC after its deployment."""
SETTINGS = """
name = "Neighbours"
currency = "EUR"
timezone = "UTC"

[tariff]
import = 0.30
export = 0.05

[market]
price = "mid"

[reward]
q = 0.10
a = 4.0
"""
MEMBERS = "member,connection_kw\nann,10\nbob,10\ncy,10\n"
ANN, BOB, CY = 1, 2, 3
STRANGER = Key(b"\7" * 32)


def write_scenario(folder, settings=SETTINGS, members=MEMBERS, **tables):
    """With no forecast and no meters, unless `tables` has them."""
    folder.mkdir(exist_ok=True)
    (folder / "scenario.toml").write_text(settings)
    for name, text in {"members": members, **tables}.items():
        (folder / f"{name}.csv").write_text(text)
    return folder


@contextmanager
def _serving(app, listening):
    server = Server(app, threading.Event())
    thread = threading.Thread(target=server.run, args=([listening],), daemon=True)
    thread.start()
    try:
        yield
    finally:
        server.should_exit = server.force_exit = True
        thread.join()


class Market(Api, ExitStack):
    """Nothing happens but in `advance`. The DSO has its own copy of `scenario`, in `self.dso_folder`."""

    def __init__(self, root, url, scenario, speed=None):
        super().__init__()
        self.root, self.rpc, self.scenario, self._speed = root, url, scenario, speed
        self.folder, self.dso_folder, self.now = root / "oracle", root / "dso", T0 - STEP
        shutil.copytree(scenario, self.dso_folder, dirs_exist_ok=True)
        self._dso, self._oracle = self.enter_context(ExitStack()), self.enter_context(ExitStack())
        self._dso_socket, self.dso_url = listen("127.0.0.1", 0)
        self._files = 0
        self.start_oracle()
        self.start_dso()

    def start_oracle(self):
        """Also after a stop."""
        self._oracle.close()
        enter, setting = self._oracle.enter_context, Setting(self.scenario, load_community(self.scenario))
        self.settler = enter(open_settler(self.folder, self.rpc))
        set_up(self.settler, setting.scenario, None)
        clock = WallClock(60 * setting.scenario.minutes)
        clock.now = lambda: self.now
        oracle = enter(open_oracle(self.settler, setting, self.dso_url, self._speed, lambda _: clock))
        listening, self.url = listen("127.0.0.1", 0)
        enter(_serving(oracle.app, listening))
        self.http = enter(httpx.Client(base_url=self.url, trust_env=False, verify=False, timeout=PATIENCE_S))
        self.loop, self.contracts = oracle.loop, self.settler.contracts

    def start_dso(self, key=None):
        self.stop_dso()
        listening = self._dso_socket or listen("127.0.0.1", httpx.URL(self.dso_url).port)[0]
        enter, self._dso_socket = self._dso.enter_context, None
        node, setting = enter(Node(self.rpc)), Setting(self.dso_folder, load_community(self.dso_folder))
        contracts = Contracts(node, self.contracts.settlement.address)
        timing = Timing(DEADLINE_S, self._speed is not None, lambda: self.now)
        app = enter(open_dso(self.dso_folder, setting, contracts, key or Keys(node).key("dso"), timing, {}))
        enter(_serving(app, listening))

    def stop_dso(self):
        self._dso.close()

    def advance(self, moment):
        self.now = moment
        self.loop.tick()

    def replay(self):
        """Run a market that has a `speed` to its end."""
        stopping = threading.Event()
        worker = threading.Thread(target=self.loop.run, args=(stopping,))
        worker.start()
        try:
            wait_for(lambda: self.health()["finished"], "the replay to end", 0.1)
        finally:
            stopping.set()
            worker.join()

    def close_gate(self, start=T0):
        """Returns the interval, which must have got its schedule."""
        self.advance(start - GATE_S)
        assert self.loop.problem is None
        return self.interval(start)

    def hand_in(self, readings):
        """Net kWh by start and then by name, put into the DSO's folder. Returns the file."""
        rows = [
            f"{time_text(start)},{name},{max(-kwh, 0)},{max(kwh, 0)}\n"
            for start, by_name in readings.items()
            for name, kwh in by_name.items()
        ]
        self._files += 1
        path = self.dso_folder / "readings" / f"{self._files:03d}.csv"
        path.write_text("".join(["time,member,import_kwh,export_kwh\n", *rows]))
        return path

    def interval(self, start=T0):
        return self.get(f"/v1/intervals/{start}")

    def trades(self, start=T0):
        return [(t["seller"], t["buyer"], t["kwh"], t["price"]) for t in self.interval(start)["trades"]]

    def lines(self, field, start=T0):
        return [line[field] for line in self.interval(start)["lines"]]

    def gains(self, *members):
        """What the accounts on chain hold beyond the devnet's opening deposit, in NRG."""
        return [Decimal(account.balance) / 10**18 - 1000 for account in self.contracts.accounts(members)]

    def admin(self, contract, function, *args):
        act(self.contracts, "admin", contract, function, *args)

    def add_member(self, key):
        member = self.contracts.registry.view("memberCount") + 1
        self.admin("registry", "addMembers", member, [(key.address, NO_CONNECTION_LIMIT, NO_CREDIT_LIMIT)])
        return member

    def audit(self, *flags, receipt=None, code=0):
        """As a member would: from the node, the contract's address and the oracle's URL alone."""
        if receipt is not None:
            (self.root / "receipt.json").write_text(json.dumps(receipt))
            flags = (*flags, "--receipt", self.root / "receipt.json")
        where = ("--rpc", self.rpc, "--contract", self.contracts.settlement.address, "--oracle", self.url)
        outcome = gridsettle("audit", *where, *flags, code=code)
        return outcome.out + outcome.err
