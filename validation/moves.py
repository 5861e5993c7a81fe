"""Each edit of a market file, or shock that should match one, gives the job keys that it changes."""

from collections.abc import Callable, Mapping

import pandas as pd

from validation.cross_swaps import percent
from validation.instruments import CurveQuote, Forward
from validation.linked_markets import FUNDING, by_seniority
from validation.markets import Market, Row

BASIS_POINT, FX_BUMP, FX_FALL, RATE_RISE = 1e-4, 0.01, -0.1, 0.002
SIDES = {"up": 1, "down": -1}
BUMPED_QUOTES, BUMPED_CURRENCIES = 5, 2


def bumped_quotes(market: Market) -> list[CurveQuote]:
    """These are of up to five years, and as many as can be are of another curve or kind than those before them."""
    kinds: dict[tuple[str, str], list[CurveQuote]] = {}
    for quote in market.linked.quotes:
        if market.years_to(quote.instrument.last_date) < 5.5:
            kinds.setdefault((quote.curve, quote.cells["type"]), []).append(quote)
    # The date picks among them.
    turned = [own[market.as_of % len(own) :] + own[: market.as_of % len(own)] for own in kinds.values()]
    ranked = [(rank, -place, quote) for place, own in enumerate(turned) for rank, quote in enumerate(own[:3])]
    first, *others = (quote for *_, quote in sorted(ranked, key=lambda each: each[:2]))
    return [turned[0][0], first, *(quote for quote in others if quote is not turned[0][0])][:BUMPED_QUOTES]


def bumped_currency(market: Market, number: int) -> str:
    currencies = market.linked.currencies
    return currencies[(market.as_of + number) % len(currencies)]


def _edited(market: Market, move: Callable[[CurveQuote], float], fx: Mapping[str, float] | None = None) -> Row:
    return {"market": pd.DataFrame([*market.linked.rows(move, fx), *market.option_quotes])}


def _bump(quote: CurveQuote, size: float) -> float:
    """A forward's bump is in the junior currency's rate less the senior's."""
    if not isinstance(forward := quote.instrument, Forward):
        return size
    return size if by_seniority(forward.base, forward.terms)[0] == forward.base else -size


def one_quote(market: Market, number: int, sign: int) -> Row:
    label = bumped_quotes(market)[number].label
    return _edited(market, lambda quote: _bump(quote, sign * BASIS_POINT) * (quote.label == label))


def every_basis(market: Market, sign: int) -> Row:
    """The funding curve's spread is one too."""
    curves = market.linked.job_keys["curves"]
    funding = curves[FUNDING] | {"spread": percent(market.linked.funding.spread + sign * BASIS_POINT)}
    edited = _edited(market, lambda quote: _bump(quote, sign * BASIS_POINT) * (quote.rate_currency is None))
    return edited | {"curves": curves | {FUNDING: funding}}


def one_currency(market: Market, number: int, size: float) -> Row:
    return _edited(market, lambda _: 0.0, {bumped_currency(market, number): 1 + size})


def rates_of_one_currency(market: Market) -> Row:
    """FX forwards follow by covered parity."""
    currency = bumped_currency(market, 0)

    def move(quote: CurveQuote) -> float:
        if isinstance(forward := quote.instrument, Forward):
            return RATE_RISE * ((forward.terms == currency) - (forward.base == currency))
        return RATE_RISE * (quote.rate_currency == currency)

    return _edited(market, move)


def fx_shock(market: Market) -> Row:
    return {"scenarios": {"table": {"fall": {"fx": {bumped_currency(market, 0): FX_FALL}}}}}


def rates_shock(market: Market) -> Row:
    return {"scenarios": {"table": {"rise": {"currency": bumped_currency(market, 0), "parallel": RATE_RISE}}}}
