"""Small hand-made markets, seeded random ones, and the pair form in cvxpy that judges them."""

import numpy as np

from gridsettle.market.types import Bids, Market
from gridsettle.model import Kind


def make_market(size, **changes):
    fields = {
        "design": "p2p",
        "price_rule": "marginal",
        "minutes": 60,
        "import_price": 300_000,
        "export_price": 50_000,
        "grid_fee": 0,
        "community": np.zeros(size, dtype=np.int64),
        "connection_kw": np.full(size, np.inf),
        "renewable": np.ones(size, dtype=bool),
        "barred": np.zeros(size, dtype=bool),
    }
    return Market(**fields | changes)


def make_bids(*rows, q_ratio=0.0):
    """Rows of (member, min_kw, max_kw, a, b). The kind follows from the range."""
    member, low, high, a, b = np.array(rows, dtype=float).reshape(-1, 5).T
    kind = np.where(low < 0, np.where(high > 0, Kind.BATTERY, Kind.LOAD), Kind.PV)
    names = tuple(f"bid{index:06d}" for index in range(len(member)))
    return Bids(names, member.astype(np.int64), kind, low, high, a, b, q_ratio * (kind == Kind.LOAD), 0 * a)


def random_bids(rng, size, per_member=3):
    """Coarse values, so that ties, fixed bids, empty bids and members with no bid are all common."""
    rows = []
    sell_share = rng.choice([0.0, 0.5, 0.5, 0.5, 0.5, 1.0])
    for member in range(size):
        for _ in range(rng.integers(0, per_member + 1)):
            power = rng.choice([0, 1, 2, 3, 5, rng.uniform(0, 9)])
            least = power * rng.choice([0, 0, 0.5, 1])
            low, high = (least, power) if rng.random() < sell_share else (-power, -least)
            if rng.random() < 0.1:
                low, high = -power, power
            a = rng.choice([0, 0, 0.01, rng.uniform(0, 0.1)])
            rows.append(
                (member, low, high, a, rng.choice([-0.1, 0, 0.05, 0.1, 0.2, 0.3, rng.uniform(0, 0.5)]))
            )
    return make_bids(*rows)


def random_market(rng, size, **changes):
    export = int(rng.choice([-200_000, -100_000, 0, 50_000, 100_000]))
    fields = {
        "minutes": int(rng.choice([5, 15, 60])),
        "export_price": export,
        "import_price": export + int(rng.choice([0, 100_000, 250_000, 250_000, 400_000])),
        "grid_fee": int(rng.choice([0, 0, 20_000, 150_000])),
        "community": rng.integers(0, 3, size),
    }
    return make_market(size, **fields | changes)


def pair_form(market, bids, allowed=None):
    """The best of hours × (−bid costs − supplier's bill − grid fees), with one variable for each pair."""
    import cvxpy as cp

    size = market.size
    export, import_, fee = market.tariff
    allowed = np.ones((size, size)) if allowed is None else allowed
    allowed = allowed * (1 - np.eye(size)) * ~market.barred
    power = cp.Variable(len(bids))
    pairs = cp.Variable((size, size), nonneg=True)
    bought, sold = cp.Variable(size, nonneg=True), cp.Variable(size, nonneg=True)
    net = (bids.member == np.arange(size)[:, None]).astype(float) @ power
    cost = (bids.a / 2) @ cp.square(power) + bids.b @ power + bids.spread @ cp.abs(power)
    problem = cp.Problem(
        cp.Maximize(export * cp.sum(sold) - import_ * cp.sum(bought) - cost - fee * cp.sum(pairs)),
        [
            power >= bids.min_kw,
            power <= bids.max_kw,
            pairs <= 1e4 * allowed,
            net == cp.sum(pairs, axis=1) - cp.sum(pairs, axis=0) + sold - bought,
            cp.abs(net) <= np.minimum(market.connection_kw, 1e4),
        ],
    )
    problem.solve(solver=cp.CLARABEL)
    return market.hours * problem.value
