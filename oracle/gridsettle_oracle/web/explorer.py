"""From a day to its intervals, from an interval to its trades, and from those to their transactions."""

import re
from datetime import date, timedelta
from decimal import Decimal, localcontext

from gridsettle_oracle.live.refusal import Refusal
from gridsettle_oracle.service.views import Views
from gridsettle_oracle.web.wording import Clock

ROWS = 200
"""The most of each table of an interval on one page."""


def day(views: Views, text: str) -> dict[str, object]:
    """With no day given, the latest that has an interval."""
    clock, latest = Clock.of(views.config()), views.intervals(None, 1).intervals
    chosen = _date(text) if text else clock.day(latest[0].start if latest else views.market().now)
    first, end = clock.midnight(chosen), clock.midnight(chosen + timedelta(1))
    found = views.intervals(end, (end - first) // clock.step + 1).intervals
    earlier = [each for each in found if each.start < first]
    return {
        "day": chosen,
        "intervals": [each for each in found if each.start >= first],
        "earlier": clock.day(earlier[0].start) if earlier else None,
        "later": chosen + timedelta(1) if latest and latest[0].start >= end else None,
    }


def interval(views: Views, start: str, member_text: str, part_text: str) -> dict[str, object]:
    found = views.interval(_number(start, "interval"))
    member, part = _number(member_text, "member") if member_text else None, _number(part_text, "page")
    if member is not None and member not in found.names:
        raise Refusal("not_found", f"member {member} took no part in this interval")
    trades = [each for each in enumerate(found.trades, 1) if member in (None, each[1].seller, each[1].buyer)]
    reserve = [each for each in found.reserve if member in (None, each.seller, each.buyer)]
    lines = [each for each in found.lines if member in (None, each.member)]
    parts, rows = (
        -(-max(len(trades), len(reserve), len(lines), 1) // ROWS),
        slice((part - 1) * ROWS, part * ROWS),
    )
    if not 1 <= part <= parts:
        raise Refusal("not_found", f"this interval has no page {part}")
    return {
        "interval": found,
        "member": member,
        "trades": trades[rows],
        "reserve": reserve[rows],
        "lines": lines[rows],
        "part": part,
        "parts": parts,
    }


def trade(views: Views, start: str, number_text: str) -> dict[str, object]:
    found, number = views.interval(_number(start, "interval")), _number(number_text, "trade")
    if not 1 <= number <= len(found.trades):
        raise Refusal("not_found", f"this interval has no trade {number}")
    chosen = found.trades[number - 1]
    with localcontext(prec=60):
        kwh, price = Decimal(chosen.kwh), Decimal(chosen.price)
        fee = kwh * Decimal(found.grid_fee)
        gains = {
            "fee": fee,
            "seller_gain": kwh * (price - Decimal(found.export_price)),
            "buyer_gain": kwh * (Decimal(found.import_price) - price) - fee,
        }
        return {"interval": found, "number": number, "trade": chosen} | {
            name: value.normalize() for name, value in gains.items()
        }


def transaction(views: Views, hash: str) -> dict[str, object]:
    found = views.transaction(hash)
    return {"transaction": found, "interval": views.interval(found.start)}


def _number(text: str, what: str) -> int:
    if not re.fullmatch(r"[0-9]{1,12}", text):
        raise Refusal("not_found", f"there is no such {what}")
    return int(text)


def _date(text: str) -> date:
    try:
        if 1970 < (found := date.fromisoformat(text)).year < 9999:
            return found
    except ValueError:
        pass
    raise Refusal("malformed", "a day is written as 2025-06-01")
