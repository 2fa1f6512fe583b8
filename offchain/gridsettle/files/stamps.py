"""Dates and times as they are written, one cell at a time."""

import re
from datetime import date
from functools import lru_cache
from typing import NamedTuple

from gridsettle.files.wording import folded

DAY = 86_400
ABSENT = -(10**9)
DATE_ORDERS = ("dmy", "mdy", "ymd")

_EPOCH = date(1970, 1, 1).toordinal()
_EXCEL_EPOCH_DAYS = 25_569
_MONTHS = (
    "jan|ene|gen|tammi|sty|led",
    "feb|fev|helmi|lut|uno",
    "mar(?!ras)|mrz|maer|mrt|maa|bre",
    "apr|avr|abr|huhti|kwi|dub",
    "ma[iyjg]|mei|touko|kve",
    "jun|juin|giu|kesa|cze",
    "jul|juil|lug|heina|lip",
    "aug|aou|ago|elo|sie|srp",
    "sep|set|syys|wrz|zar",
    "o[ckt]t|out|loka|paz|rij",
    "nov|marras|lis",
    "de[csz]|dic|joulu|gru|pro",
)
# Abbreviations that name a season's offset. Those of winter time, such as CET, also serve as the name of
# the zone all year round; `times` tells the two uses apart.
_SUMMER_HOURS = {"cest": 2, "mesz": 2, "eest": 3, "west": 1, "bst": 1, "aedt": 11, "acdt": 10.5, "nzdt": 13}
_SUMMER_HOURS |= {"edt": -4, "cdt": -5, "mdt": -6, "pdt": -7}
_WINTER_HOURS = {"cet": 1, "mez": 1, "eet": 2, "wet": 0, "aest": 10, "acst": 9.5, "awst": 8, "nzst": 12}
_WINTER_HOURS |= {"est": -5, "cst": -6, "mst": -7, "pst": -8}

_NAME = r"[a-z]{3,12}"
_DATE = re.compile(
    r"(?:[a-z]{2,12}\.?,? )??(?:"  # a weekday
    r"(?P<y>\d{4})(?:[-/.] ?|年)(?P<m>\d\d?)(?:[-/.] ?|月)(?P<d>\d\d?)[.日]?"
    r"|(?P<packed>(?:19|20)\d{6})"
    r"|(?P<first>\d\d?)(?P<mark>[-/.]) ?(?P<second>\d\d?)[-/.] ?(?P<third>\d{4}|\d\d)\.?"
    rf"|(?P<day>\d\d?)(?:st|nd|rd|th)?(?:[-/. ]{{0,2}}| de )(?P<name>{_NAME})"
    r"(?:[-/., ]{0,2}| de )(?P<year>\d{4}|\d\d)"
    rf"|(?P<name2>{_NAME})\.? (?P<day2>\d\d?)(?:st|nd|rd|th)?,? (?P<year2>\d{{4}})"
    r")(?:$|(?:t|[,_:]? ?(?:- |kl\.? |klo |at |um )?)(?P<rest>(?<!\d)\d.*)|(?P<digits>\d{4}|\d{6}))",
    re.ASCII,
)
_TIME = re.compile(
    r"(?:(?P<h>\d\d?)(?:[:.h](?P<m>\d\d)(?:[:.](?P<s>\d\d)(?P<part>[.,]\d{1,9})?)?)?|(?P<packed>\d{4}|\d{6}))"
    r" ?(?:(?P<half>[ap])\.? ?m\.?|uhr|h)?"
    r" ?\(?(?P<utc>z|utc|gmt)? ?(?:(?P<sign>[-+])(?P<oh>\d\d?):?(?P<om>\d\d)?)? ?(?P<zone>[a-z]{3,4})?\)?"
    r"(?:\[[\w/+-]+\])?",
    re.ASCII,
)
_HALVES = re.compile(r"(\d{4}-\d\d-\d\d|\d\d?[-/.]\d\d?[-/.]\d{4})[ T](\d\d?:\d\d[-+:.\dZ]*)", re.ASCII)
# Nord Pool's non-breaking spaces turn into Ê or Â when a file passes through the wrong code page.
_RANGE_MARK = re.compile(r"[ÊÂ]? ?[-–—][ÊÂ]? ?| (?:to|bis|a|à|tot|till|til) |/")


class Stamp(NamedTuple):
    """Days since 1970 under each order of day, month and year; the time of day; and the UTC offset."""

    dmy: int = ABSENT
    mdy: int = ABSENT
    ymd: int = ABSENT
    seconds: int = ABSENT
    offset: int = ABSENT
    season: int = 0  # 1 or −1 where the offset comes from a summer or winter abbreviation

    @property
    def dated(self) -> bool:
        return max(self.dmy, self.mdy, self.ymd) != ABSENT


@lru_cache(maxsize=2**18)  # a community's exports share their stamps
def parse_stamp(text: str) -> Stamp | None:
    """A date, a time of day, or both. None if the text is none of these."""
    if len(text) > 64:
        return None
    if halves := _HALVES.fullmatch(text):  # a year has few of either, so each is parsed once
        day, clock = parse_stamp(halves[1]), _time(halves[2].lower())
        return Stamp._make(day[:3] + clock[3:]) if day and clock else None
    text = " ".join((text.lower() if text.isascii() else folded(text).replace("−", "-")).split())
    match = _DATE.fullmatch(text)
    if match is None:
        return _time(text) if re.search(r"\d:\d|\dh\d|\d ?[ap]\.?m", text) else None
    days = _days(match)
    rest = match["rest"] or match["digits"]
    stamp = _time(rest) if rest else Stamp()
    return None if stamp is None or max(days) == ABSENT else Stamp(*days, *stamp[3:])


@lru_cache(maxsize=2**18)
def parse_span(text: str) -> tuple[Stamp, Stamp] | None:
    """A start and an end in one cell: `01.01.2023 00:00 - 01.01.2023 01:00`, `00:00-00:15` or `00 - 01`."""
    if len(text) > 128:
        return None
    whole = parse_stamp(text)
    if whole is not None and whole.dated and (whole.offset == ABSENT or not _reads_as_end(text, whole)):
        return None
    for mark in _RANGE_MARK.finditer(text):
        before, after = text[: mark.start()], text[mark.end() :]
        start, end = parse_stamp(before) or _hour(before), parse_stamp(after) or _hour(after)
        if start and end and ABSENT not in (start.seconds, end.seconds):
            return start, end
    return None


def parse_serial(number: float) -> Stamp | None:
    """A time kept as a number: Excel's days since 1900, or Unix seconds or milliseconds."""
    if 30_000 < number < 75_000:
        seconds, offset = round((number - _EXCEL_EPOCH_DAYS) * 1440) * 60, ABSENT
    elif 6e8 < number < 4e9 or 6e11 < number < 4e12:
        seconds, offset = round(number if number < 4e9 else number / 1000), 0
    else:
        return None
    day = seconds // DAY
    return Stamp(day, day, day, seconds % DAY, offset)


def _reads_as_end(text: str, whole: Stamp) -> bool:
    """In `1.6.2025 04:00-05:00` the tail is an end. With seconds or a T before it, it is a UTC offset."""
    return bool(re.search(r" \d\d?(?:[:.]\d\d)? ?[-–] ?\d\d?(?:[:.]\d\d)?$|\d [-–] \d", text)) and (
        0 < (-whole.offset - whole.seconds) % DAY <= 3600 or " - " in text
    )


def _hour(text: str) -> Stamp | None:
    return _time(text) if re.fullmatch(r"\d\d?(?:\.\d\d)?h?", text) else None


def _days(match: re.Match[str]) -> tuple[int, int, int]:
    if match["first"]:
        first, second, third = int(match["first"]), int(match["second"]), int(match["third"])
        if match["mark"] != ".":  # nobody writes the month first with dots
            year_first = match["mark"] == "-" and len(match["third"]) == len(match["first"]) == 2
            ymd = _day(first, second, third) if year_first else ABSENT
            return _day(third, second, first), _day(third, first, second), ymd
        day = _day(third, second, first)
    elif match["y"]:
        day = _day(int(match["y"]), int(match["m"]), int(match["d"]))
    elif packed := match["packed"]:
        day = _day(int(packed[:4]), int(packed[4:6]), int(packed[6:]))
    else:
        name = match["name"] or match["name2"]
        month = next((number for number, stems in enumerate(_MONTHS, 1) if re.match(stems, name)), 0)
        day = _day(int(match["year"] or match["year2"]), month, int(match["day"] or match["day2"]))
    return day, day, day


def _day(year: int, month: int, day: int) -> int:
    if year < 100:
        year += 2000 if year < 70 else 1900
    try:
        return date(year, month, day).toordinal() - _EPOCH if 1970 <= year < 2200 else ABSENT
    except ValueError:
        return ABSENT


@lru_cache(maxsize=2**12)
def _time(text: str) -> Stamp | None:
    match = _TIME.fullmatch(text)
    if match is None:
        return None
    packed = match["packed"]
    parts = (packed[:2], packed[2:4], packed[4:]) if packed else match.group("h", "m", "s")
    hour, minute, second = (int(part or 0) for part in parts)
    if match["half"]:
        if hour > 12:
            return None
        hour = hour % 12 + 12 * (match["half"] == "p")
    seconds = hour * 3600 + minute * 60 + second + round(float((match["part"] or "0").replace(",", ".")))
    if minute > 59 or second > 59 or seconds > DAY:
        return None
    if match["sign"]:
        offset = int(match["oh"]) * 3600 + int(match["om"] or 0) * 60
        return (
            Stamp(seconds=seconds, offset=-offset if match["sign"] == "-" else offset)
            if offset <= DAY
            else None
        )
    if zone := match["zone"]:
        hours = _SUMMER_HOURS.get(zone, _WINTER_HOURS.get(zone))
        season = 1 if zone in _SUMMER_HOURS else -1
        return None if hours is None else Stamp(seconds=seconds, offset=int(hours * 3600), season=season)
    return Stamp(seconds=seconds, offset=0 if match["utc"] else ABSENT)
