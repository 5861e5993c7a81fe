"""The job key `fx` states the conventions of currency pairs, and the curves that give FX forwards."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import combinations
from typing import Any

from riskbatch.errors import InputError, Place
from riskbatch.market.conventions.currency_pairs import currencies_of_cross_curve
from riskbatch.market.conventions.indices import Index, canonical_name
from riskbatch.market.curves.links import spot_route
from riskbatch.market.fx_fixings import fx_index_named
from riskbatch.market.quotes import CROSS_KINDS, Quote, spots_among
from riskbatch.market.suspects.spots import CROSSES_APART, conflicting_spots
from riskbatch.readers.defined_curves import DefinedCurve
from riskbatch.readers.index_names import find_index


def pair_name(written: Any) -> str:
    name = re.sub("[-/]", "", str(written).upper())
    if not re.fullmatch("[A-Z]{6}", name) or name[:3] == name[3:]:
        raise ValueError(f"'{written}' is not a currency pair, such as EURUSD")
    return name


def fx_index_name(written: Any) -> str:
    if (index := fx_index_named(str(written).upper())) is None or not index.publisher:
        raise ValueError(f"'{written}' is not an FX index with its publisher, such as FX-ECB-EUR-USD")
    return index.name


def curve_named(
    written: str, indices: Mapping[str, Index], curves: Mapping[str, DefinedCurve]
) -> tuple[str, str] | None:
    """Return the name and the currency of the curve or the index that is meant, or None if there is none."""
    if (name := canonical_name(written)) in curves:
        return name, curves[name].currency
    if pair := currencies_of_cross_curve(name):
        return name, pair[0]
    index = find_index(written, indices)
    return None if index is None else (index, indices[index].currency)


def linked_currencies(
    wanted: Collection[str], curves: Mapping[str, DefinedCurve], quotes: Sequence[Quote], indices: Mapping[str, Index]
) -> set[str]:
    """Return these currencies, with those that their curves are built on and that their spots go through."""
    links = {(curve.currency, curve.other_currency) for curve in curves.values() if curve.other_currency}
    links |= {(quote.currency(indices), name) for quote in quotes if quote.kind in CROSS_KINDS for name in quote.pair}
    spots = spots_among(quotes)
    routes: Iterable[str] = (pair for ends in combinations(wanted, 2) for pair, _ in spot_route(spots, *ends) or ())
    currencies = {*wanted, *(pair[n : n + 3] for pair in routes for n in (0, 3))}
    for _ in links:
        currencies |= {other for own, other in links if own in currencies}
    return currencies


def fx_rates(quotes: Sequence[Quote], target: str, currencies: Collection[str], place: Place) -> dict[str, float]:
    """Return what one unit of each currency is worth in the target, through the fewest quoted spots."""
    spots = sorted((quote.index[:3], quote.index[3:], quote.value) for quote in quotes if quote.kind == "fx_spot")
    for why in conflicting_spots(spots_among(quotes)).values():
        raise InputError.at(place, why)
    rates, disputed = {target: 1.0}, set[str]()
    for _ in spots:
        reached = dict(rates)
        for first, second, spot in spots:
            for new, old in ((first, second), (second, first)):
                if old in reached and new not in reached:
                    rate = spot * reached[old] if new == first else reached[old] / spot
                    if abs(rates.setdefault(new, rate) / rate - 1) > CROSSES_APART or old in disputed:
                        disputed.add(new)
    if unsure := sorted(disputed & set(currencies)):
        raise InputError.at(
            place, f"two chains of FX spots give {unsure[0]} different values; quote {unsure[0]}{target}"
        )
    if missing := sorted(set(currencies) - set(rates)):
        raise InputError.at(place, f"reporting_currency: no FX spot converts {', '.join(missing)} to {target}")
    return {currency: rates[currency] for currency in sorted(currencies)}
