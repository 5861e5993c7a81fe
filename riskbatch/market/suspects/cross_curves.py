"""A cross-currency curve is suspect if it is far from covered parity, or if the FX forwards do not follow it."""

from collections.abc import Collection, Iterator
from contextlib import suppress

import numpy as np

from riskbatch.errors import PricingError
from riskbatch.market.conventions.currency_pairs import MAJORS
from riskbatch.market.conventions.dates import years
from riskbatch.market.curves.discount import Curves
from riskbatch.market.curves.instruments import CurveInstruments
from riskbatch.market.curves.links import Powers
from riskbatch.market.market_data import MarketData
from riskbatch.market.suspects.kinds import SuspectCurve
from riskbatch.market.suspects.search import built_on
from riskbatch.numerics.arrays import Floats

# Each is a gap in rates, and what it must be worth as a share of notional. A year's turn is wide and worth little.
_WIDE_BASIS, _WIDE_MINOR_BASIS, _MISS = (0.015, 0.0025), (0.1, 0.0025), (2e-4, 5e-4)
_FEW_POINTS, _CLEAR_PARITY = 0.03, 0.003  # a share of parity's gap in rates, and the least such gap


def _gaps(curves: Curves, powers: Powers, layout: CurveInstruments) -> Floats:
    """Return the zero rates of a product of curves at a curve's nodes."""
    logs = sum(power * curves.projection(name).log_discount(layout.nodes) for name, power in powers)
    return np.asarray(-logs / years(layout.nodes - curves.as_of))


def _first_over(gaps: Floats, limits: tuple[float, float], layout: CurveInstruments, as_of: int) -> int | None:
    is_over = (np.abs(gaps) > limits[0]) & (np.abs(gaps) * years(layout.nodes - as_of) > limits[1])
    return int(is_over.argmax()) if is_over.any() else None


def _off_parity(
    data: MarketData, curves: Curves, layout: CurveInstruments, pair: tuple[str, str], quoted: Floats
) -> Iterator[SuspectCurve]:
    own, other = (data.links.discounts.get(currency, "") for currency in pair)
    parity, reach = _gaps(curves, ((own, 1), (other, -1)), layout), built_on(data, layout.name)
    in_points = np.array([bool(data.quotes[row].conventions.points_factor) for row in layout.rows])
    is_tiny = (np.abs(quoted) < _FEW_POINTS * np.abs(parity)) & (np.abs(parity) > _CLEAR_PARITY)
    limits = _WIDE_BASIS if set(pair) <= set(MAJORS) else _WIDE_MINOR_BASIS
    if in_points.any() and is_tiny[in_points].all():
        why = f"the points of {layout.name} are under {_FEW_POINTS:.0%} of covered parity's; check their points_factor"
        yield SuspectCurve(why, reach, data.as_of)
    elif (n := _first_over(quoted - parity, limits, layout, data.as_of)) is not None:
        why = (
            f"{layout.labels[n]} is {1e4 * abs(quoted[n] - parity[n]):.0f} bp a year from covered parity; check its "
            "unit, its spot and which way round they are"
        )
        yield SuspectCurve(why, reach, data.as_of)


def _not_followed(
    data: MarketData, curves: Curves, layout: CurveInstruments, used: Powers, quoted: Floats
) -> Iterator[SuspectCurve]:
    misses = quoted - _gaps(curves, used, layout)
    if (n := _first_over(misses, _MISS, layout, data.as_of)) is not None:
        names = frozenset(name for name, _ in used if name in data.curve_by_name and data.curve_by_name[name].cross)
        why = (
            f"FX forwards come from {', '.join(name for name, _ in used)}, and miss {layout.labels[n]} by "
            f"{1e4 * abs(misses[n]):.1f} bp a year (job key fx.curves)"
        )
        yield SuspectCurve(why, names, int(layout.blank.dates[n]))


def doubtful_cross_curves(data: MarketData, curves: Curves, chosen: Collection[str]) -> Iterator[SuspectCurve]:
    """Yield the suspects. The job has `chosen` the FX curves of some currencies, and so may leave their others out."""
    for layout in data.curves:
        if layout.cross is None:
            continue
        pair = data.currency_of(layout.name), layout.cross.other_currency
        with suppress(PricingError):  # a trade that needs a missing curve or link fails for that
            quoted = _gaps(curves, ((layout.name, 1), (layout.definition.discount, -1)), layout)
            yield from _off_parity(data, curves, layout, pair, quoted)
            used = data.links.forward_curves(*pair)
            if pair[0] not in chosen or layout.name in dict(used):
                yield from _not_followed(data, curves, layout, used, quoted)
