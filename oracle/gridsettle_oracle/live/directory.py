"""The chain's state and the community that follows from it, read again only when there is a new block."""

import threading
from contextlib import suppress

from gridsettle.errors import GridsettleError
from gridsettle_oracle.chain.contracts import Contracts
from gridsettle_oracle.live.community import Community
from gridsettle_oracle.live.roster import Roster
from gridsettle_oracle.live.snapshot import Snapshot, read_snapshot


class Directory:
    """Safe to share between threads."""

    def __init__(self, contracts: Contracts, roster: Roster) -> None:
        self.contracts, self.roster, self._turn = contracts, roster, threading.Lock()
        snapshot = read_snapshot(contracts, contracts.node.head())
        self.last = snapshot, roster.community(snapshot)

    def fresh(self) -> tuple[Snapshot, Community]:
        with self._turn:
            snapshot, head = self.last[0], self.contracts.node.head()
            if head.hash != snapshot.block.hash:
                snapshot = read_snapshot(self.contracts, head)
            self.last = snapshot, self.roster.community(snapshot)
            return self.last

    def freshest(self) -> tuple[Snapshot, Community]:
        """As `fresh`, but content with the last reading while the node is down."""
        with suppress(GridsettleError):
            return self.fresh()
        return self.last
