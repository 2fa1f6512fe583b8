"""members.csv and preferences.csv."""

import re

import numpy as np

from gridsettle.errors import InputError
from gridsettle.files.limits import MAX_MEMBERS
from gridsettle.files.meters.options import OPTIONS
from gridsettle.files.table import Column, Table
from gridsettle.files.wording import folded, quoted
from gridsettle.model import Assets, Kind, Members, Preferences
from gridsettle.scenario.cells import answers, bounded, choices, name_order, plain_names, positive, references
from gridsettle.scenario.folder import Folder
from gridsettle.scenario.settings import NO_LOCAL_TRADES
from gridsettle.units import MONEY_SCALE, Bools, Ints

ALWAYS, NEVER = 0, 2**62
_OPTIONAL = (
    *("bus", "phase", "address", "area", "community", "connection_kw", "credit_limit", "renewable"),
    *("prefer_renewable", "joins", "leaves", "meter_file", *OPTIONS),
)
_PHASES = dict.fromkeys(("", "0", "abc", "123"), 0) | {
    name: phase for phase in (1, 2, 3) for name in (str(phase), f"l{phase}", "abc"[phase - 1])
}
_RULES = ("prefer", "avoid", "only")


def read_member_table(folder: Folder) -> Table:
    """members.csv, sorted by name."""
    table = folder.table(folder.find("members") or folder.path / "members.csv", ["member"], _OPTIONAL)
    if not len(table):
        raise InputError(table.path, "it lists no members")
    return table.take(name_order(table["member"], MAX_MEMBERS))


def read_members(folder: Folder, table: Table, assets: Assets) -> Members:
    if folder.settings.grid:
        table["bus"].refuse(
            ~table["bus"].filled, "is needed for each member, since scenario.toml has a [grid]"
        )
    joins, leaves = _dates(folder, table["joins"], ALWAYS), _dates(folder, table["leaves"], NEVER)
    table["leaves"].refuse(leaves <= joins, "must be after joins")
    area, area_names = _groups(table["area"])
    community, community_names = _groups(table["community"])
    return Members(
        name=tuple(table["member"].texts()),
        bus=tuple(table["bus"].texts()) if folder.settings.grid else ("",) * len(table),
        phase=_phases(table["phase"]),
        address=_addresses(table["address"]),
        area=area,
        area_names=area_names,
        community=community,
        community_names=community_names,
        connection_kw=positive(table["connection_kw"], np.inf),
        credit_limit=_credit_limits(table["credit_limit"]),
        renewable=_renewable(table["renewable"], assets),
        joins=joins,
        leaves=leaves,
    )


def read_preferences(folder: Folder, member_table: Table) -> Preferences | None:
    renewable_cost = bounded(member_table["prefer_renewable"], 0, 0)
    if renewable_cost.any():
        _check_market(folder, member_table["prefer_renewable"], renewable_cost > 0)
    path = folder.find("preferences")
    table = folder.table(path, ["member", "rule", "partner"], ["per_kwh"]) if path else None
    if not table:
        none = np.zeros(0, np.int64)
        return Preferences(renewable_cost, none, none, (), np.zeros(0)) if renewable_cost.any() else None

    _check_market(folder, table["rule"], table["rule"].filled)
    names = member_table["member"].texts()
    member, partner = (references(table[role], names).astype(np.int64) for role in ("member", "partner"))
    table["partner"].refuse(member == partner, "is the member itself")
    rule, cost = choices(table["rule"], _RULES), bounded(table["per_kwh"], np.nan, 0)
    only = rule == _RULES.index("only")
    table["per_kwh"].refuse(~only & np.isnan(cost), "is needed for prefer and avoid")
    table["per_kwh"].refuse(only & (cost > 0), "makes no sense with only, which bars all other partners")
    _, order = np.unique(np.stack([member, partner, only], axis=1), axis=0, return_index=True)
    table["partner"].refuse(~np.isin(np.arange(len(table)), order), "already has a rule from this member")
    rules = tuple(_RULES[index] for index in rule[order])
    return Preferences(renewable_cost, member[order], partner[order], rules, np.nan_to_num(cost[order]))


def _check_market(folder: Folder, column: Column, stated: Bools) -> None:
    market = folder.settings.market
    if market.design == "feed_in":
        column.refuse(stated, NO_LOCAL_TRADES)
    if market.price != "marginal":
        column.refuse(stated, f'gives each trade its own price, but price "{market.price}" sets one for all')


def _groups(column: Column) -> tuple[Ints, tuple[str, ...]]:
    if not column.filled.any():
        return np.zeros(len(column), np.int64), ("all",)
    column.refuse(~column.filled, "is empty, but other members have one")
    spellings: dict[str, str] = {}
    for index, name in enumerate(plain_names(column)):
        if (first := spellings.setdefault(folded(name).rstrip(" ."), name)) != name:
            raise column.error(
                index, f"{column.heading} {quoted(name)} is also spelt {quoted(first)}; keep one"
            )
    names = tuple(sorted(spellings.values()))
    return references(column, names).astype(np.int64), names


def _phases(column: Column) -> Ints:
    phases = np.array([_PHASES.get(text.lower(), -1) for text in column.texts()], dtype=np.int64)
    column.refuse(phases < 0, "must be 1, 2 or 3, or empty for all phases")
    return phases


def _addresses(column: Column) -> tuple[str, ...]:
    if not column.filled.any():
        return ("",) * len(column)
    from eth_utils.address import to_checksum_address

    owners: dict[str, int] = {}
    addresses = column.texts()
    for index, text in enumerate(addresses):
        if not text:
            continue
        if not re.fullmatch(r"0x[0-9a-fA-F]{40}", text) or not int(text, 16):
            raise column.error(index, "address must be 0x and 40 hexadecimal digits, not all zero")
        address = addresses[index] = to_checksum_address(text)
        if text[2:] not in (address[2:], address[2:].lower(), address[2:].upper()):
            raise column.error(index, f"address {text} fails its checksum, so it has a typing error")
        if owners.setdefault(address, index) != index:
            raise column.error(index, f"address {text} is also in row {column.rows[owners[address]]}")
    return tuple(addresses)


def _credit_limits(column: Column) -> tuple[int | None, ...]:
    bounded(column, 0, 0)
    return tuple(None if limit is None else int(limit * MONEY_SCALE) for limit in column.decimals())


def _renewable(column: Column, assets: Assets) -> Bools:
    stated = answers(column)
    allowed = np.array([answer is not False for answer in stated])
    if not len(assets):
        return allowed
    members = np.arange(len(column))
    green = np.isin(members, assets.member[np.isin(assets.kind, (Kind.PV, Kind.WIND))])
    green &= ~np.isin(members, assets.member[assets.kind == Kind.THERMAL])
    claimed = np.array([answer is True for answer in stated])
    column.refuse(claimed & ~green, "needs a pv or wind asset, and no thermal one, in assets.csv")
    return green & allowed


def _dates(folder: Folder, column: Column, default: int) -> Ints:
    dates = np.full(len(column), default, dtype=np.int64)
    if column.filled.any():
        rows = np.flatnonzero(column.filled)
        moments, index = folder.moments(column.take(rows), series=rows)
        dates[rows] = moments[index]
    return dates
