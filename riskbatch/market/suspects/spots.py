"""An FX spot is suspect if the spots through a third currency give another rate, or another day's."""

from collections.abc import Iterator, Mapping, Sequence

from riskbatch.market.conventions.dates import iso
from riskbatch.market.curves.cross_quotes import forward_dates
from riskbatch.market.curves.links import spot_rate, spot_route
from riskbatch.market.market_data import MarketData
from riskbatch.market.quotes import Quote, spots_among
from riskbatch.market.suspects.kinds import SuspectMarket

CROSSES_APART = 0.01  # more than spots that were taken at different times of one day
_INVERSES_APART = 1e-3


def conflicting_spots(spots: Mapping[str, float]) -> dict[str, str]:
    """Return the reason for each pair that is also quoted the other way round, at a rate that does not agree."""
    return {
        pair: f"the FX spots {pair} and {inverse} conflict; keep one"
        for pair in sorted(spots)
        if (inverse := pair[3:] + pair[:3]) in spots and abs(spots[pair] * spots[inverse] - 1) > _INVERSES_APART
    }


def disputed_spots(data: MarketData, quoted: Sequence[Quote]) -> Iterator[SuspectMarket]:
    spots = spots_among(quoted)
    for pair in data.links.deliveries:
        others = {name: spot for name, spot in spots.items() if name not in (pair, pair[3:] + pair[:3])}
        if abs((cross := float(spot_rate(others, pair[:3], pair[3:]))) / spots[pair] - 1) > CROSSES_APART:
            yield SuspectMarket(f"the {pair} spot is {spots[pair]:g}, and the other spots give {cross:.6g}")


def mistimed_spots(data: MarketData) -> Iterator[SuspectMarket]:
    """Yield a doubt for forwards that start on another day than the spots that give their own.

    The carry between those days is then taken for the forward's own. Points hardly depend on a cross's spot.
    """
    spots, pairs = spots_among(data.quotes), data.curve_settings.pairs
    forwards = {(x.pair, x.conventions): x for x in data.quotes if x.kind == "fx_forward" and x.expiry is None}
    for quote in forwards.values():
        start, delivery = int(forward_dates(quote, pairs, data.as_of)[0]), int(pairs.of(*quote.pair).spot(data.as_of))
        if start != delivery:
            yield SuspectMarket(
                f"the {quote.index} forwards start on {iso(start)}, and its spot is taken to be delivered on "
                f"{iso(delivery)} (job key fx.pairs)"
            )
    outrights = {x.pair for x in data.quotes if x.kind == "fx_forward" and not x.conventions.points_factor}
    for first, second in sorted(outrights):
        route = [pair for pair, _ in spot_route(spots, first, second) or ()]
        if len({int(pairs.of(x[:3], x[3:]).spot(data.as_of)) for x in (first + second, *route)}) > 1:
            yield SuspectMarket(
                f"the outright {first}{second} forwards take their spot from {' and '.join(route)}, which are not "
                "delivered on its day; quote its own spot, or points"
            )
