"""An FX spot is suspect if the spots through a third currency give another rate."""

from collections.abc import Iterator, Sequence

from riskbatch.market.curves.links import spot_rate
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
