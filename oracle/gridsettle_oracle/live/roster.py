"""Keeps a `Community` in step with the scenario's files and the registry."""

import logging
from collections.abc import Mapping

from gridsettle.errors import GridsettleError, InputError
from gridsettle.scenario import load_community
from gridsettle_oracle.chain.keys import development_member_key
from gridsettle_oracle.chain.node import Node
from gridsettle_oracle.live.community import Community, Setting
from gridsettle_oracle.live.database import Database
from gridsettle_oracle.live.snapshot import Snapshot

SCHEMA = "CREATE TABLE ids (name TEXT PRIMARY KEY, id INTEGER NOT NULL UNIQUE);"

log = logging.getLogger(__name__)


class Roster:
    """A row of members.csv is tied to an id by its address, and stays tied when the wallet changes."""

    def __init__(self, database: Database, setting: Setting, node: Node, enrolled: Mapping[str, int]) -> None:
        """`enrolled` gives the ids that this party has itself registered names under."""
        self._database, self._setting, self._node, self._enrolled = database, setting, node, enrolled
        self._stamp = setting.stamp
        self._community = Community(setting, ())
        self._snapshot: Snapshot | None = None
        self._announced: set[int] = set()
        self.problem: str | None = None

    def community(self, snapshot: Snapshot) -> Community:
        """The same object for as long as nothing changes. Call it from one thread at a time."""
        self._reload()
        if snapshot is not self._snapshot or self._setting is not self._community.setting:
            community, self._snapshot = Community(self._setting, self._ids(snapshot)), snapshot
            if community != self._community:
                self._community = community
        return self._community

    def _reload(self) -> None:
        """A fault in the changed files leaves the last good reading of them in force."""
        folder, before = self._setting.folder, self._setting.scenario
        if (stamp := self._setting.stamp_now()) == self._stamp:
            return
        self._stamp = stamp
        try:
            scenario = load_community(folder)
            if scenario.minutes != before.minutes:
                raise InputError(folder / "scenario.toml", "interval_minutes cannot change in a live market")
            self._setting, self.problem = Setting(folder, scenario), None
            self._stamp = self._setting.stamp
            log.info("The scenario has changed, and was read again")
        except (GridsettleError, OSError) as error:
            self.problem = f"the scenario's changes are not taken up: {error}"
            log.warning("The scenario's changes are not taken up: %s", error)

    def _tie(self, snapshot: Snapshot) -> dict[str, int]:
        """By the wallet that has the row's address now; else as before; else in a devnet's order."""
        members, before = self._setting.scenario.members, dict(self._database.run("SELECT name, id FROM ids"))
        address_of = dict(zip(members.name, members.address, strict=True))
        by_wallet = {seat.wallet: member for member, seat in snapshot.seats.items()}
        former = {**self._enrolled, **before}
        name_of = {former[name]: name for name in members.name if former.get(name) in snapshot.seats}
        present = {by_wallet[address]: name for name, address in address_of.items() if address in by_wallet}
        moved = set(present.values())
        name_of = {member: name for member, name in name_of.items() if name not in moved} | present

        named = set(name_of.values())
        unaddressed = [name for name, address in address_of.items() if not address and name not in named]
        if unaddressed and self._node.is_development:
            free = [
                member
                for member, seat in snapshot.seats.items()
                if member not in name_of and seat.wallet == development_member_key(self._node, member).address
            ]
            name_of |= zip(free, unaddressed, strict=False) if len(free) >= len(unaddressed) else ()
        found = {name: member for member, name in name_of.items()}
        if changed := found.items() - before.items():
            self._database.run_each("REPLACE INTO ids VALUES (?, ?)", changed)
        return found

    def _ids(self, snapshot: Snapshot) -> tuple[int, ...]:
        members, found = self._setting.scenario.members, self._tie(snapshot)
        ids = [found.get(name, -place) for place, name in enumerate(members.name)]
        others = sorted(snapshot.seats.keys() - found.values())
        if self._setting.places_anyone:
            return (*ids, *others)
        for member in set(filter(snapshot.is_active, others)) - self._announced:
            self._announced.add(member)
            wallet = snapshot.seats[member].wallet
            log.warning(
                "Member %d takes no part until members.csv has a row with its address, %s", member, wallet
            )
        return tuple(ids)
