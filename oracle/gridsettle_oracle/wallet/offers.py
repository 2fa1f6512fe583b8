"""Offers from what a member says: the most to buy or sell, and the worst price that will do."""

from collections import Counter
from collections.abc import Sequence

from gridsettle.errors import GridsettleError
from gridsettle.files.wording import quoted
from gridsettle_oracle.bids.orders import MAX_OFFERS, Offer
from gridsettle_oracle.wallet.amounts import KW, PRICE, SLOPE

Words = Sequence[Sequence[str]]
_Side = tuple[int, int]  # W and price

_MAX_NAME = 200


def read_offers(buys: Words, sells: Words, curves: Words) -> tuple[Offer, ...]:
    """A buy or a sell is ASSET KW PRICE, and a curve is ASSET MIN_KW MAX_KW A B."""
    for side in (buys, sells):
        for asset, uses in Counter(words[0] for words in (*side, *curves)).items():
            if uses > 1:
                raise GridsettleError(f"{quoted(asset)} has two offers. Only --buy and --sell go together")
            if not 0 < len(asset) <= _MAX_NAME or not asset.isprintable():
                raise GridsettleError(f"{quoted(asset)} is not an asset's name")
    buying, selling = _sides(buys, "--buy"), _sides(sells, "--sell")
    offers = [_limit(asset, buying.get(asset), selling.get(asset)) for asset in buying | selling]
    offers += [_curve(*words) for words in curves]
    if not 0 < len(offers) <= MAX_OFFERS:
        raise GridsettleError(f"a bid takes 1 to {MAX_OFFERS} offers: give --buy, --sell or --curve")
    return tuple(offers)


def offer_text(offer: Offer) -> str:
    sides = []
    if offer.min_w < 0:
        power = _range_text(-offer.max_w, -offer.min_w)
        sides.append(f"buy {power} for at most {PRICE.text(offer.b - offer.spread)}")
    if offer.max_w > 0:
        power = _range_text(offer.min_w, offer.max_w)
        sides.append(f"sell {power} for at least {PRICE.text(offer.b + offer.spread)}")
    slope = f", with a slope of {SLOPE.text(offer.a)}" if offer.a else ""
    return f"{quoted(offer.asset)}: {', or '.join(sides) or 'nothing'}{slope}"


def _range_text(least_w: int, most_w: int) -> str:
    return f"{KW.text(least_w)} to {KW.text(most_w)}" if least_w > 0 else f"up to {KW.text(most_w)}"


def _sides(given: Words, flag: str) -> dict[str, _Side]:
    return {
        asset: (KW.read(power, f"{flag}: the power"), PRICE.read(price, f"{flag}: the price", -PRICE.most))
        for asset, power, price in given
    }


def _limit(asset: str, buy: _Side | None, sell: _Side | None) -> Offer:
    """It buys below b − spread and sells above b + spread. An odd gap adds a millionth to the latter."""
    prices = [side[1] for side in (buy, sell) if side]
    low, high = prices[0], prices[-1]
    if low > high:
        raise GridsettleError(f"{quoted(asset)} would buy at a higher price than it sells at")
    spread = (high - low + 1) // 2
    return Offer(
        asset=asset,
        min_w=-buy[0] if buy else 0,
        max_w=sell[0] if sell else 0,
        a=0,
        b=low + spread,
        spread=spread,
    )


def _curve(asset: str, least: str, most: str, a: str, b: str) -> Offer:
    min_w = KW.read(least, "--curve: MIN_KW", -KW.most)
    return Offer(
        asset=asset,
        min_w=min_w,
        max_w=KW.read(most, "--curve: MAX_KW", min_w),
        a=SLOPE.read(a, "--curve: A", 0),
        b=PRICE.read(b, "--curve: B", -PRICE.most),
        spread=0,
    )
