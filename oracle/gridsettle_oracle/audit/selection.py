"""The members and dates that an audit reports on. The money is always replayed in full."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

from gridsettle.errors import GridsettleError
from gridsettle_oracle.chain.contracts import Contracts
from gridsettle_oracle.chain.keys import parse_address


@dataclass(frozen=True)
class Selection:
    members: frozenset[int] = frozenset()  # ids; none selects all
    since: int | None = None  # Unix seconds
    before: int | None = None

    def covers(self, start: int) -> bool:
        return (self.since is None or self.since <= start) and (self.before is None or start < self.before)

    def includes(self, member: int) -> bool:
        return not self.members or member in self.members


EVERYTHING = Selection()


def parse_time(text: str | None, flag: str) -> int | None:
    """An ISO date or time, in UTC unless it has an offset."""
    if text is None:
        return None
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise GridsettleError(
            f'{flag} "{text}" is not a date like 2025-06-01 or 2025-06-01T12:00+02:00'
        ) from None
    return int(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp())


def find_members(texts: Sequence[str], contracts: Contracts, ids: Mapping[str, int]) -> frozenset[int]:
    """Each text is a name among `ids`, or else an address, or else an id."""
    found = set()
    for text in texts:
        if text in ids:
            member = ids[text]
        elif text.startswith("0x"):
            (member,) = contracts.ids_of([parse_address(text, "--member")])
        else:
            member = int(text) if text.isdecimal() and len(text) < 20 else 0
        if not 0 < member <= contracts.registry.view("memberCount"):
            raise GridsettleError(f'--member "{text}" is no member\'s {"name, " if ids else ""}id or address')
        found.add(member)
    return frozenset(found)
