"""`gridsettle prices`: a price download as `time,price` per kWh."""

import argparse
import logging
import sys
from pathlib import Path

log = logging.getLogger(__name__)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", type=Path, metavar="FILE", help="a download from ENTSO-E, Nord Pool or the like"
    )
    parser.add_argument("--zone", help="the bidding zone, as SE3, where the file has several")
    parser.add_argument("--currency", help="as EUR, where the file has its prices in several")
    doubts = parser.add_argument_group("where the file cannot tell")
    doubts.add_argument("--timezone", metavar="ZONE", help="the zone of its times, as Europe/Berlin")
    doubts.add_argument("--unit", choices=("MWh", "kWh"), help="what its prices are for")
    doubts.add_argument(
        "--date-order", choices=("dmy", "mdy", "ymd"), help="the order of day, month and year"
    )


def run(args: argparse.Namespace) -> int:
    from gridsettle.files.clock import find_zone
    from gridsettle.files.prices import PriceOptions, read_prices
    from gridsettle.files.wording import counted
    from gridsettle.units import time_text

    clock = find_zone(args.timezone) if args.timezone else None
    options = PriceOptions(
        zone=args.zone, unit=args.unit, currency=args.currency, usual_clock=clock, date_order=args.date_order
    )
    prices = read_prices(args.file, options)
    log.info("%s", prices.account)
    span = f"from {time_text(prices.starts[0])} to {time_text(prices.ends[-1])}"
    log.info("%s %s", counted(len(prices.starts), "price"), span)
    gaps = prices.ends[:-1][prices.starts[1:] > prices.ends[:-1]]
    if len(gaps):
        log.warning("%s with no price, first at %s", counted(len(gaps), "gap"), time_text(gaps[0]))
    sys.stdout.write("time,price\n")
    for start, price in zip(prices.starts.tolist(), prices.per_kwh, strict=True):
        sys.stdout.write(f"{time_text(start)},{price.normalize() + 0:f}\n")
    return 0
