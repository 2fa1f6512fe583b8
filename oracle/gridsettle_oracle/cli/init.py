"""`gridsettle init`: a scenario folder to edit."""

import argparse
import shlex
from dataclasses import fields
from datetime import date
from pathlib import Path

from gridsettle.errors import GridsettleError
from gridsettle.sources import Options, example_names, init_scenario


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", type=Path, help="a new or empty folder")
    parser.add_argument(
        "--from",
        dest="source",
        metavar="SOURCE",
        required=True,
        help=f"an example ({', '.join(example_names())}), a SimBench code such as 1-LV-rural1--2-sw, "
        "a pandapower file (.json, .xlsx) or an OpenDSS master file (.dss)",
    )
    grids = parser.add_argument_group(
        "for a SimBench code or a grid file", argument_default=argparse.SUPPRESS
    )
    grids.add_argument("--start", type=_day, metavar="YYYY-MM-DD", help="the first day (default: 21 June)")
    grids.add_argument("--days", type=int, metavar="N", help=f"how many days (default: {Options.days})")
    grids.add_argument(
        "--pv-share",
        type=float,
        metavar="SHARE",
        help="add PV to this share, 0 to 1, of the houses without any",
    )
    grids.add_argument(
        "--pv-kw",
        type=float,
        metavar="KW",
        help=f"the size of each added system (default: {Options.pv_kw:g})",
    )
    grids.add_argument("--seed", type=int, metavar="N", help="choose other houses for the added PV")
    grids.add_argument("--load-scale", type=float, metavar="FACTOR", help="multiply every member's load")
    grids.add_argument("--no-batteries", dest="batteries", action="store_false", help="leave the storage out")


def run(args: argparse.Namespace) -> int:
    given = {field.name: getattr(args, field.name) for field in fields(Options) if field.name in args}
    if given.keys() & {"pv_kw", "seed"} and "pv_share" not in given:
        raise GridsettleError("--pv-kw and --seed describe added PV, so they need --pv-share")
    init_scenario(args.folder, args.source, Options(**given))
    print(f"Made {args.folder}. Edit its files, or clear it as it is:")
    print(f"  gridsettle clear {shlex.quote(str(args.folder))} --out out")
    return 0


def _day(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f'"{text}" is not a day like 2016-05-20') from None
