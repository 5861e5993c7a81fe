"""A job's quotes give each currency's laid-out market, and the FX rates for the totals."""

from collections.abc import Collection, Mapping, Sequence

from riskbatch.errors import InputError, Place, Problem, suggestion
from riskbatch.files.yaml_file import Document
from riskbatch.job.schema import JobSettings
from riskbatch.market.conventions.indices import Index, canonical_name
from riskbatch.market.fixings import Fixings
from riskbatch.market.market_data import MarketData, lay_out_market
from riskbatch.market.quotes import CURVE_KINDS, Quote
from riskbatch.market.volatility.swaption_cube import SmileSettings
from riskbatch.models.quoted.implied_correlations import with_implied_correlations
from riskbatch.readers.context import Reading

_CROSSES_APART = 0.01  # more than spots that were taken at different times of one day


def _discount_index(currency: str, curves: list[str], job: JobSettings, indices: Mapping[str, Index]) -> str:
    if currency in job.discount:
        name = canonical_name(job.discount[currency])
        if name not in curves:
            raise ValueError(f"the market has no {currency} curve for '{name}'{suggestion(name, curves)}")
        return name
    candidates = [name for name in curves if indices[name].is_overnight] or curves
    if len(candidates) > 1:
        raise ValueError(f"say which curve discounts {currency}: one of {', '.join(candidates)}")
    return candidates[0]


def lay_out_markets(
    quotes: Sequence[Quote],
    job: JobSettings,
    document: Document,
    reading: Reading,
    fixings: Fixings,
    currencies: Collection[str],
) -> dict[str, MarketData]:
    """Return each currency's market. A currency with no curve is left out, and its trades fail."""
    indices, problems, notes, markets = reading.indices, reading.problems, reading.notes, {}
    for currency, name in job.discount.items():
        index = indices.get(canonical_name(name))
        if currency not in currencies and (index is None or index.currency != currency):
            problems.append(
                Problem(document.place("discount", currency), f"discount: '{name}' is no index in {currency}")
            )
    for name in (name for name in job.turns if canonical_name(name) not in indices):
        problems.append(
            Problem(document.place("turns", name), f"turns: unknown index '{name}'{suggestion(name, indices)}")
        )
    for currency in sorted(currencies):
        in_currency = [
            quote for quote in quotes if quote.kind != "fx_spot" and indices[quote.index].currency == currency
        ]
        curves = sorted({quote.index for quote in in_currency if quote.kind in CURVE_KINDS})
        if not curves:
            continue
        try:
            data = lay_out_market(
                currency,
                in_currency,
                indices,
                fixings,
                discount_index=_discount_index(currency, curves, job, indices),
                smile=SmileSettings(job.smile_interpolation, **job.sabr.model_dump(), sticky=job.sticky_smile),
                settings=job.curve_settings(),
            )
            markets[currency] = with_implied_correlations(data)
        except InputError as error:
            problems += error.problems
        except ValueError as error:
            problems.append(Problem(document.place("discount", currency), f"discount: {error}"))
        else:
            notes += [note for curve in data.curves for note in curve.left_out]
            reading.guesses.extend(guess for curve in data.curves for guess in curve.guesses)
            if currency not in job.discount and len(curves) > 1:
                reading.guesses.append(f"{data.discount_index} discounts {currency} (job key discount)")
    return markets


def fx_rates(quotes: Sequence[Quote], target: str, currencies: Collection[str], place: Place) -> dict[str, float]:
    """Return what one unit of each currency is worth in the target, through the fewest quoted spots."""
    spots = sorted((quote.index[:3], quote.index[3:], quote.value) for quote in quotes if quote.kind == "fx_spot")
    for first, second, spot in spots:
        if any((a, b) == (second, first) and abs(spot * other - 1) > 1e-3 for a, b, other in spots):
            raise InputError.at(place, f"the FX spots {first}{second} and {second}{first} conflict; keep one")
    rates, disputed = {target: 1.0}, set[str]()
    for _ in spots:
        reached = dict(rates)
        for first, second, spot in spots:
            for new, old in ((first, second), (second, first)):
                if old in reached and new not in reached:
                    rate = spot * reached[old] if new == first else reached[old] / spot
                    if abs(rates.setdefault(new, rate) / rate - 1) > _CROSSES_APART or old in disputed:
                        disputed.add(new)
    if unsure := sorted(disputed & set(currencies)):
        raise InputError.at(
            place, f"two chains of FX spots give {unsure[0]} different values; quote {unsure[0]}{target}"
        )
    if missing := sorted(set(currencies) - set(rates)):
        raise InputError.at(place, f"reporting_currency: no FX spot converts {', '.join(missing)} to {target}")
    return {currency: rates[currency] for currency in sorted(currencies)}
