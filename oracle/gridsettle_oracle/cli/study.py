"""`gridsettle study`: compare rewards, markets or battery sites before going live.

Each option is the keyword of the same name in `gridsettle.study`, which holds the defaults.
"""

import argparse
from pathlib import Path


def configure(parser: argparse.ArgumentParser) -> None:
    studies = parser.add_subparsers(required=True, metavar="STUDY", dest="study")
    for name, purpose, default, add_options in (
        ("reward", "sweep the reward over the share of prosumers", "a generated year", _reward),
        ("markets", "compare designs, price rules and grid policies", "the 14-bus day", _markets),
        ("batteries", "site batteries in two ways, with their payback", "the village day", _batteries),
    ):
        study = studies.add_parser(
            name, help=purpose, description=f"{purpose.capitalize()}.", argument_default=argparse.SUPPRESS
        )
        study.add_argument(
            "scenario",
            nargs="?",
            default=None,
            metavar="SCENARIO",
            help=f"a scenario folder (default: {default})",
        )
        study.add_argument(
            "--out",
            type=Path,
            default=Path(f"study-{name}"),
            metavar="DIR",
            help="for the CSV files and the report (default: %(default)s)",
        )
        add_options(study)
        where = study.add_mutually_exclusive_group()
        where.add_argument(
            "--jobs", type=int, metavar="N", help="local processes (default: one for each core)"
        )
        where.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")


def run(args: argparse.Namespace) -> int:
    from gridsettle import study
    from gridsettle.study.output import check_folder

    options = {
        name: value for name, value in vars(args).items() if name not in ("command_module", "study", "out")
    }
    check_folder(args.out)
    if args.study == "reward":
        result: study.RewardStudy | study.MarketStudy | study.BatteryStudy = study.reward_study(**options)
    elif args.study == "markets":
        result = study.market_study(**options)
    else:
        result = study.battery_study(**options)
    result.write(args.out)
    print(f"{result.summary()}\nReport: {args.out / 'report.html'}")
    return 0


def _reward(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--prices",
        nargs="+",
        action="extend",
        metavar="FILE",
        help="spot prices for q; each year is a price year",
    )
    add("--zone", help="the bidding zone, where a price file has several")
    add("--z", nargs="+", type=float, help="the first is the main one (default: 100 1 10 1000)")
    add("--budget", type=float, metavar="AMOUNT", help="find the q that spends this in a year")
    add("--fixed-rates", nargs="+", type=float, metavar="PRICE", help="feed-in rates per kWh to compare with")
    add("--retail-price", type=float, metavar="PRICE", help="what net metering credits per kWh")
    add("--storage-kwh", type=float, metavar="KWH", help="pooled storage for each prosumer (default: 10)")
    add("--storage-kw", type=float, metavar="KW", help="its power for each prosumer (default: 5)")
    add("--area", help="which of the scenario's areas (default: the largest)")
    add("--households", type=int, metavar="N", help="how many to generate (default: 250)")
    add("--annual-kwh", type=float, metavar="KWH", help="their mean use (default: 8500)")
    add("--kwp", type=float, help="generated PV for each new prosumer (default: 10)")
    add("--latitude", type=float, metavar="DEGREES", help="of the generated PV (default: 59.96, Uppsala)")
    add("--longitude", type=float, metavar="DEGREES", help="east (default: 17.57)")
    add("--seed", type=int, metavar="N", help="for all that is random (default: 0)")


def _markets(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--levels",
        nargs="+",
        type=float,
        metavar="FACTOR",
        help="multiples of the sun and wind (default: 1 3 5)",
    )
    add("--designs", nargs="+", metavar="DESIGN", help="of p2p, community, hybrid, feed_in (default: all)")
    add("--price-rules", nargs="+", metavar="RULE", help="of marginal, mid, sdr (default: all)")
    add("--policies", nargs="+", metavar="POLICY", help="of optimal, tdf, distance, check (default: all)")


def _batteries(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--load-factor",
        type=float,
        metavar="FACTOR",
        help="multiplies the loads (default: 1, or on a grid that holds, the first whole one that breaks it)",
    )
    add("--battery-price", type=float, metavar="PRICE", help="per kWh of capacity, installed (default: 400)")
    add(
        "--lost-load-price",
        type=float,
        metavar="PRICE",
        help="the harm of shedding a kWh (default: 10 times the mean import price)",
    )
