"""`gridsettle serve`: the live oracle."""

import argparse
import signal
import threading
from contextlib import ExitStack
from pathlib import Path

import gridsettle
from gridsettle.errors import GridsettleError, InputError
from gridsettle_oracle.cli.chain_options import add_key_options
from gridsettle_oracle.cli.listen_options import add_server_options, scenario_folder

DEMO_SPEED = 120.0
_MAX_SPEED = 1e9
_DEMO_GAS_WEI = 10**18


def configure(parser: argparse.ArgumentParser) -> None:
    add_server_options(parser, 8000)
    parser.add_argument(
        "--demo", action="store_true", help=f"replay the bundled day, at --speed {DEMO_SPEED:g}"
    )
    parser.add_argument(
        "--speed",
        type=float,
        metavar="X",
        help="replay the scenario X times as fast. Without it, the wall clock",
    )
    parser.add_argument("--rpc", metavar="URL", help="the node. Without it, a devnet that is kept in DIR")
    parser.add_argument(
        "--contract", metavar="ADDRESS", help="a settlement contract that is deployed already"
    )
    parser.add_argument("--dso", metavar="URL", help="the DSO. Without it, one is started and kept in DIR")
    add_key_options(parser, "oracle.json and, to register members, admin.json")


def run(args: argparse.Namespace) -> int:
    from gridsettle.scenario import load_community
    from gridsettle_oracle.chain.keys import parse_address
    from gridsettle_oracle.devnet.faucet import top_up
    from gridsettle_oracle.dso.child import Briefing, ChildDso
    from gridsettle_oracle.live.remote import client_for
    from gridsettle_oracle.settling.folder import open_settler

    source, speed = _source_and_speed(args)
    contract = args.contract and parse_address(args.contract, "--contract")
    if args.dso is not None:
        client_for(args.dso, "the DSO").close()
    scenario = load_community(source)
    if speed is not None and not len(scenario.starts):
        raise InputError(source, "there is nothing to replay: it has no forecast and no meter readings")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with ExitStack() as stack:
        settler = stack.enter_context(open_settler(args.folder, args.rpc, args.keys, args.password_file))
        child = None if args.dso else stack.enter_context(ChildDso(source))
        from gridsettle_oracle.live.community import Setting
        from gridsettle_oracle.live.http import listen
        from gridsettle_oracle.service.oracle import open_oracle, set_up

        listening, url = listen(args.host, args.port)
        stack.enter_context(listening)
        setting = Setting(source, scenario)
        enrolled, dso_url, stopping = set_up(settler, scenario, contract), args.dso, threading.Event()
        if args.demo and settler.node.is_development:  # a browser wallet cannot fetch ether for its gas
            for member in settler.journal.members().values():
                top_up(settler.node, member.address, _DEMO_GAS_WEI)
        if child is not None:
            briefing = Briefing(
                folder=args.folder / "dso",
                rpc=settler.node.url,
                contract=settler.domain.contract,
                replay=speed is not None,
                enrolled=enrolled,
            )
            dso_url = child.start(briefing, stopping)
        oracle = stack.enter_context(open_oracle(settler, setting, dso_url, speed))
        print(f"Open {url} (API docs at /docs). Ctrl-C stops it.")
        print(
            f"Contract {settler.domain.contract} on {settler.node.name}, kept in {args.folder}.", flush=True
        )
        oracle.run(listening, stopping)
        if child is not None and child.has_ended:
            raise GridsettleError("the DSO has stopped, and so does the oracle. Start it again to go on")
    return 0


def _source_and_speed(args: argparse.Namespace) -> tuple[Path, float | None]:
    from gridsettle_oracle.journal import FILE

    if args.speed is not None and not 1 <= args.speed <= _MAX_SPEED:
        raise GridsettleError(f"--speed {args.speed:g} is not between 1 and {_MAX_SPEED:,.0f}")
    if args.keys and args.dso is None:
        raise GridsettleError("with --keys, the DSO runs by itself with its own key: give its URL with --dso")
    if (args.contract or args.keys) and args.rpc is None and not (args.folder / FILE).exists():
        raise GridsettleError("a new folder needs --rpc to go with --contract or --keys")
    if not args.demo:
        return scenario_folder(args), args.speed
    if args.scenario is not None:
        raise GridsettleError("--demo is a scenario of its own: leave out --scenario")
    return Path(gridsettle.__file__).parent / "examples" / "village", args.speed or DEMO_SPEED
