"""A cell's message says which correlation its price rests on, and how far to trust it."""

from collections.abc import Iterator

from riskbatch.errors import PricingError
from riskbatch.market.conventions.dates import iso
from riskbatch.market.market_data import MarketData
from riskbatch.market.rates import SpreadRates
from riskbatch.market.volatility.correlations import Correlations, Pair
from riskbatch.models.contract import Ability, Fit, ModelSettings
from riskbatch.pricing.methods import is_quoted, optional_spreads
from riskbatch.products.product import Product
from riskbatch.remarks import Doubt, Remark, remark_of

_DAYS_PAST_THE_QUOTES = 366
_WIDEST_ERROR = 0.05
_FORWARD_VOLATILITY = Doubt(
    "it is an option on a rate's change, whose volatility hangs on the mean reversion that one factor assumes"
)
_IN_STEP = Doubt("its formula reads several rates at once, and the model's one factor moves them together")


def _on_one_spread(rates: SpreadRates, quoted: Correlations, data: MarketData) -> Iterator[Remark]:
    """Yield the remarks on where one spread's correlation comes from."""
    quotes, pair = quoted.quotes, Pair.of(rates)
    if pair is None or pair not in quotes.pairs:
        others = ", ".join(map(str, dict.fromkeys(quotes.pairs)))
        yield Doubt(f"the correlation of its two rates is assumed, from the model's fit to {others}")
        return
    places = quotes.nearest_the_money(pair)
    yield from map(Doubt, quoted.contradicted(pair))
    if rates.long.index != quotes.index.name:
        yield f"{rates.long.index} has no correlations, and takes those of {quotes.index.name}"
    if data.estimated_from:
        error = max(quotes.quotes[place].error for place in places)
        note = f"the {pair} correlation is estimated from {data.estimated_from}, with a sampling error of {error:.2g}"
        yield Doubt(note) if error > _WIDEST_ERROR else note
    if rates.fixing.max() > (last := int(quotes.expiries[places[-1]])) + _DAYS_PAST_THE_QUOTES:
        yield f"the {pair} correlation is assumed to stay as it is on {iso(last)}, the last expiry that has one"


def lost_correlations(product: Product, settings: ModelSettings, data: MarketData) -> str | None:
    """Return why the market has lost correlation quotes that this cell would have read, or None."""
    why = next((why for part, why in data.lost.items() if part.kind == "correlation"), None)
    needs_a_model = product.exercise or product.ending or not all(leg.is_linear for leg in product.legs)
    fits_them = needs_a_model and Ability.QUOTED_SWAPTIONS not in settings.abilities
    return why if settings.reads_correlations and (fits_them or optional_spreads(product)) else None


def planned_notes(product: Product, settings: ModelSettings, data: MarketData) -> list[Remark]:
    """Return the remarks on a spread option's correlation that are known before calibration."""
    spreads, quoted = optional_spreads(product), data.correlations(product.index)
    if not spreads:
        trees = [leg.formula for leg in product.legs if leg.formula and settings.is_one_factor and not leg.is_linear]
        doubts: list[Remark] = [_IN_STEP] * any(tree.reads_several_rates for tree in trees)
        return doubts + [_FORWARD_VOLATILITY] * any(tree.is_option_on_a_change for tree in trees)
    if not settings.reads_correlations:
        return [remark_of(settings.correlation_note)]
    if (assumed := settings.assumed_correlation) is not None and not all(is_quoted(each, data) for each in spreads):
        return [
            Doubt(f"the market quotes no correlation of its two rates, and {assumed:g} is taken (unquoted_correlation)")
        ]
    if quoted is None:
        return [Doubt("its price hangs on an assumed correlation, since the market quotes none")]
    by_spread = (_on_one_spread(each, data.correlations(each.long.index) or quoted, data) for each in spreads)
    return list(dict.fromkeys(note for notes in by_spread for note in notes))


def fitted_doubts(product: Product, fit: Fit | None) -> list[Doubt]:
    """Return the doubts that a calibration casts on a spread option.

    Raise PricingError for such an option if the model could not use the market's correlations.
    """
    if fit is None or fit.spreads is None:
        return []
    pairs, verdict = list(map(Pair.of, optional_spreads(product))), fit.spreads
    if verdict.refusal and pairs:
        raise PricingError(verdict.refusal)
    doubts = [verdict.doubt, *(why for pair, why in verdict.misses.items() if pair in pairs)]
    if pairs:
        links_dates = product.exercise is not None or product.reads_its_past
        doubts += [verdict.any_option, verdict.across_dates if links_dates else ""]
    return [Doubt(why) for why in doubts if why]
