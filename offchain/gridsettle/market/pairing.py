"""From power to whole Wh, and from net positions to bilateral trades. Ties go to the earlier name."""

import numpy as np

from gridsettle.market.steps import total
from gridsettle.market.types import Market
from gridsettle.settlement import Trades
from gridsettle.units import PRICE_SCALE, Floats, Ints


def round_wh(market: Market, net_kw: Floats, pool: Ints, pools: int) -> Ints:
    """Net positions in Wh, by largest remainder on each side of each pool, so that a balance survives."""
    wh_per_kw = 1000 * market.hours
    exact_wh = np.round(np.abs(net_kw) * wh_per_kw, 6)
    whole_wh = np.floor(exact_wh)
    remainder = np.round(exact_wh - whole_wh, 6)
    if remainder.any():
        side = 2 * pool + (net_kw < 0)
        sum_wh = total(side, exact_wh, 2 * pools).reshape(pools, 2)
        balanced = np.abs(sum_wh[:, 0] - sum_wh[:, 1]) < 1e-3
        sum_wh[balanced, 1] = sum_wh[balanced, 0]
        extra = np.floor(sum_wh.ravel() + 0.5) - total(side, whole_wh, 2 * pools)
        whole_wh += _largest(side, remainder, extra.astype(np.int64))
    whole_wh = np.minimum(whole_wh, np.floor(market.connection_kw * wh_per_kw + 1e-6))
    return (np.sign(net_kw) * whole_wh).astype(np.int64)


def price_down(price: Floats) -> Ints:
    """Prices rounded down to a millionth, forgiving the float error in one that is exactly on a millionth."""
    scaled = price * PRICE_SCALE
    return np.floor(scaled + 1e-6 + np.abs(scaled) * 1e-14).astype(np.int64)


def match(net_wh: Ints, pool: Ints, price: Ints) -> Trades:
    """Trade each pool's short side in full and its long side pro rata, at the pool's price.

    Sellers and buyers are laid end to end by name and cut at each other's ends, which gives at most
    sellers + buyers − 1 trades in a pool.
    """
    pools = len(price)
    sellers, buyers = np.flatnonzero(net_wh > 0), np.flatnonzero(net_wh < 0)
    if not len(sellers) or not len(buyers):
        return Trades()
    if pools > 1:
        sellers = sellers[np.argsort(pool[sellers], kind="stable")]
        buyers = buyers[np.argsort(pool[buyers], kind="stable")]
    supply_wh = _sum_wh(pool[sellers], net_wh[sellers], pools)
    demand_wh = _sum_wh(pool[buyers], -net_wh[buyers], pools)
    volume_wh = np.minimum(supply_wh, demand_wh)
    seller_ends = np.cumsum(_share_out(net_wh[sellers], pool[sellers], supply_wh, volume_wh))
    buyer_ends = np.cumsum(_share_out(-net_wh[buyers], pool[buyers], demand_wh, volume_wh))

    cuts = np.sort(np.concatenate([[0], seller_ends, buyer_ends]), kind="stable")
    energy_wh = cuts[1:] - cuts[:-1]
    ends = cuts[1:][energy_wh > 0]
    seller = sellers[np.searchsorted(seller_ends, ends)]
    return Trades(
        seller, buyers[np.searchsorted(buyer_ends, ends)], energy_wh[energy_wh > 0], price[pool[seller]]
    )


def traded_wh(trades: Trades, size: int) -> Ints:
    """Each member's local sales less its local purchases."""
    return _sum_wh(trades.seller, trades.energy_wh, size) - _sum_wh(trades.buyer, trades.energy_wh, size)


def joined(first: Trades, second: Trades) -> Trades:
    return Trades(
        np.concatenate([first.seller, second.seller]),
        np.concatenate([first.buyer, second.buyer]),
        np.concatenate([first.energy_wh, second.energy_wh]),
        np.concatenate([first.price, second.price]),
    )


def mean_price(trades: Trades) -> int | None:
    """The volume-weighted price, rounded down."""
    if not len(trades):
        return None
    if (trades.price == trades.price[0]).all():
        return int(trades.price[0])
    return int(trades.value.sum()) // int(trades.energy_wh.sum())


def _sum_wh(group: Ints, energy_wh: Ints, size: int) -> Ints:
    # Floats hold whole numbers exactly up to 2**53 Wh, which is four million members at the largest size.
    return np.bincount(group, energy_wh, size).astype(np.int64)


def _share_out(offered_wh: Ints, pool: Ints, sum_wh: Ints, volume_wh: Ints) -> Ints:
    if (sum_wh == volume_wh).all():
        return offered_wh
    overflows = int(offered_wh.max()) * int(volume_wh.max()) >= 2**63
    product = offered_wh.astype(object if overflows else np.int64) * volume_wh[pool]
    whole_wh = (product // sum_wh[pool]).astype(np.int64)
    remainder = (product % sum_wh[pool]).astype(np.int64)
    return whole_wh + _largest(pool, remainder, volume_wh - _sum_wh(pool, whole_wh, len(volume_wh)))


def _largest(group: Ints, remainder: Floats | Ints, count: Ints) -> Ints:
    """1 for the `count` largest remainders of each group, else 0."""
    order = np.lexsort((-remainder, group))
    ordered = group[order]
    place = np.arange(len(order)) - np.searchsorted(ordered, np.arange(len(count)))[ordered]
    chosen = np.zeros(len(order), dtype=np.int64)
    chosen[order] = place < count[ordered]
    return chosen
