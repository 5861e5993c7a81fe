"""An FX spot is suspect if the spots through a third currency give another rate, or another day's."""

from collections.abc import Iterator, Sequence

from riskbatch.market.curves.links import spot_rate, spot_route
from riskbatch.market.market_data import MarketData
from riskbatch.market.quotes import Quote, spots_among
from riskbatch.market.suspects.kinds import SuspectMarket

CROSSES_APART = 0.01  # more than spots that were taken at different times of one day


def disputed_spots(data: MarketData, quoted: Sequence[Quote]) -> Iterator[SuspectMarket]:
    spots = spots_among(quoted)
    for pair in data.links.deliveries:
        others = {name: spot for name, spot in spots.items() if name not in (pair, pair[3:] + pair[:3])}
        if abs((cross := float(spot_rate(others, pair[:3], pair[3:]))) / spots[pair] - 1) > CROSSES_APART:
            yield SuspectMarket(f"the {pair} spot is {spots[pair]:g}, and the other spots give {cross:.6g}")


def mistimed_spots(data: MarketData) -> Iterator[SuspectMarket]:
    """Yield a doubt for outright forwards whose spot comes from others that are not delivered on its day.

    The carry between those days is then taken for the forward's own. Points hardly depend on the spot.
    """
    spots, pairs = spots_among(data.quotes), data.curve_settings.pairs
    outrights = {x.pair for x in data.quotes if x.kind == "fx_forward" and not x.conventions.points_factor}
    for first, second in sorted(outrights):
        route = [pair for pair, _ in spot_route(spots, first, second) or ()]
        if len({int(pairs.of(x[:3], x[3:]).spot(data.as_of)) for x in (first + second, *route)}) > 1:
            yield SuspectMarket(
                f"the outright {first}{second} forwards take their spot from {' and '.join(route)}, which are not "
                "delivered on its day; quote its own spot, or points"
            )
