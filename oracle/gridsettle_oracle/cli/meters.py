"""`gridsettle meters`: a utility's exports as rows of meters.csv."""

import argparse
import logging
import sys
from pathlib import Path

from gridsettle.files.meters.options import OPTIONS, options_for

log = logging.getLogger(__name__)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files",
        nargs="+",
        type=Path,
        metavar="FILE",
        help="one meter's exports: CSV, Excel, NEM12 or Green Button",
    )
    parser.add_argument("--timezone", required=True, metavar="ZONE", help="the community's, as Europe/Berlin")
    parser.add_argument("--member", metavar="NAME", help="the member's name (default: the first file's)")
    parser.add_argument(
        "--interval",
        type=int,
        choices=(5, 15, 30, 60),
        default=15,
        help="minutes in each row printed (default: 15)",
    )
    doubts = parser.add_argument_group(
        "where a file cannot tell", 'Give an option once for all files, or once for each ("auto" for none).'
    )
    for name, option in OPTIONS.items():
        flag, values = f"--{name.replace('_', '-')}", "|".join(option.values)
        doubts.add_argument(flag, action="append", default=[], metavar=values, help=option.purpose)


def run(args: argparse.Namespace) -> int:
    from gridsettle.files.clock import find_zone
    from gridsettle.files.meters.listing import list_readings
    from gridsettle.files.meters.reader import read_meter

    zone, step = find_zone(args.timezone), args.interval * 60
    options = options_for(len(args.files), {name: getattr(args, name) for name in OPTIONS})
    meter = read_meter(list(zip(args.files, options, strict=True)), zone, step)
    lines, summary = list_readings(meter, args.member or args.files[0].stem, zone, step)
    for text in (*meter.accounts, *meter.warnings, *summary):
        log.info("%s", text)
    sys.stdout.buffer.write("".join(lines).encode(errors="replace"))  # UTF-8 in any locale
    sys.stdout.buffer.flush()
    return 0
