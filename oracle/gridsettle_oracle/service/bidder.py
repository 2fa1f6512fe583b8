"""In a replay, the scenario bids for each member that has not spoken for itself."""

import logging
from collections.abc import Callable, Mapping

import numpy as np

from gridsettle.interval import replan
from gridsettle.market.types import Bids
from gridsettle.period import Period
from gridsettle_oracle.bids.evidence import offer_for
from gridsettle_oracle.bids.orders import MAX_OFFERS, Bid, SignedOrder, sign_order
from gridsettle_oracle.bids.typed import EIP712Domain
from gridsettle_oracle.chain.keys import Key
from gridsettle_oracle.live.community import Community
from gridsettle_oracle.live.replay import in_scenario
from gridsettle_oracle.settling.envelope import Envelope

log = logging.getLogger(__name__)


class ScenarioBidder:
    """Its bids have nonce 0, which no member can use, so every order of a member's own holds over them."""

    def __init__(
        self, domain: EIP712Domain, key_of: Callable[[int], Key], published: Callable[[int], Envelope | None]
    ) -> None:
        self._domain, self._key_of, self._published = domain, key_of, published
        self._period: Period | None = None
        self._index = 0
        self._bids: Bids | None = None
        self._announced: set[int] = set()

    def orders(self, community: Community, start: int, wallets: Mapping[int, str]) -> list[SignedOrder]:
        """For the members in `wallets`. Every interval before `start` must have its schedule by now."""
        index = community.setting.index(start)
        if index is None:
            return []
        bids, orders = self._bids_for(community, index), []
        for owner, member in enumerate(community.ids):
            offers = [offer_for(bids, at) for at in np.flatnonzero(bids.member == owner).tolist()]
            if member not in wallets or not offers:
                continue
            key, end = self._key_of(member), start + 60 * community.scenario.minutes
            if key.address == wallets[member] and len(offers) <= MAX_OFFERS:
                bid = Bid(member=member, nonce=0, start=start, end=end, offers=tuple(offers))
                orders.append(sign_order(self._domain, bid, key))
            elif member not in self._announced:
                self._announced.add(member)
                cause = (
                    "a wallet of its own" if key.address != wallets[member] else f"over {MAX_OFFERS} assets"
                )
                log.warning(
                    'Member "%s" has %s, so the replay does not bid for it', community.names[owner], cause
                )
        return orders

    def _bids_for(self, community: Community, index: int) -> Bids:
        """Batteries bid from their charge, which after a restart is followed through the schedules so far."""
        scenario = community.scenario
        if self._period is None or self._period.scenario is not scenario or index < self._index:
            self._period = Period(scenario, community.setting.dso)
            self._index, self._bids = 0, self._period.inputs(0).bids
        if scenario.forecast_kw is None or not len(scenario.assets.batteries.asset):
            return self._period.inputs(index).bids
        while self._index < index:
            if envelope := self._published(int(scenario.starts[self._index])):
                plan = in_scenario(community, self._index, replan(envelope.inputs), envelope.ids)
                self._period.deliver(self._index, plan)
            self._index += 1
            self._bids = self._period.inputs(self._index).bids
        assert self._bids is not None
        return self._bids
