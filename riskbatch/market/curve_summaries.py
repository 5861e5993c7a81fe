"""A market's curves are summed up for `riskbatch check` and for the store."""

from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

from riskbatch.market.conventions.dates import iso
from riskbatch.market.market_data import MarketData


class CurveSummary(NamedTuple):
    """A summary is a curve's definition as it was worked out, from the job's keys or by default."""

    name: str
    currency: str
    discounts: int
    projects: str
    quotes: str  # counted by kind
    last_node: str
    interpolation: str
    extrapolation: str
    quotes_discounted_on: str
    built_on: str
    is_default: int


def curve_summaries(markets: Mapping[str, MarketData]) -> list[CurveSummary]:
    curves = {curve.name: (curve, data) for data in markets.values() for curve in data.curves}
    return [
        CurveSummary(
            curve.name,
            data.currency_of(curve.name),
            int(curve.name in (data.discount_index, *data.links.discounts.values())),
            ", ".join(curve.definition.projects),
            ", ".join(f"{n} {kind}" for kind, n in Counter(data.quotes[row].kind for row in curve.rows).items()),
            iso(curve.nodes[-1]),
            curve.blank.interpolation,
            curve.blank.extrapolation,
            curve.definition.discount if curve.swaps or curve.cross else "",
            ", ".join(sorted(curve.bases)),
            int(curve.name not in data.curve_settings.defined),
        )
        for curve, data in curves.values()
    ]
