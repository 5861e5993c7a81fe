"""This module chooses the European options that a model is calibrated to, and gives their market prices."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np

from riskbatch.errors import PricingError
from riskbatch.market.baskets import Baskets
from riskbatch.market.conventions.dates import add_months, iso
from riskbatch.market.conventions.indices import Index
from riskbatch.market.market import Market
from riskbatch.market.market_data import surface_for
from riskbatch.market.questions import Asking, Question, answered, at_the_money
from riskbatch.market.rates import ForwardRates, SingleRates, SwapRates
from riskbatch.market.swaps import Swaps, standard_swaps
from riskbatch.market.volatility.caplet_surface import caplet_rates
from riskbatch.market.volatility.smiles import Smiles
from riskbatch.models.contract import CalibrationBasket, Fit
from riskbatch.numerics.arrays import Floats, Ints
from riskbatch.numerics.options import bachelier, implied_normal_deviation, out_of_the_money

Target = Literal["coterminals", "caplets", "swaptions"]

# Further out, an option's price says little about a model and its quote is least reliable.
_FURTHEST_DEVIATIONS = 3.0


@dataclass(frozen=True)
class CalibrationOptions:
    """Option n is on `rates[n]`, the ratio of two baskets. The second is scaled to be worth 1 today.

    With one strike for each option, what depends on the market may have the first axis of a stack.
    """

    rates: SingleRates
    times: Floats
    forwards: Floats
    strikes: Floats  # (options,), or (options, strikes) for whole smiles
    volatilities: Floats  # the market's normal volatilities, shaped like the strikes
    floating: Baskets
    annuity: Baskets

    def __len__(self) -> int:
        return len(self.times)

    @property
    def tenors(self) -> Floats:
        if isinstance(self.rates, SwapRates):
            return self.rates.swaps.tenors
        return np.round((self.rates.end - self.rates.start) * 12 / 365.25) / 12

    def column(self, values: Floats) -> Floats:
        """Reshape one value for each option to broadcast against the strikes."""
        return values[:, None] if self.strikes.ndim > self.forwards.ndim else values

    @property
    def offsets(self) -> Floats:
        """The offsets are the strikes less the forwards, by (option, strike)."""
        return self.strikes.reshape(len(self), -1) - self.forwards[:, None]

    @property
    def signs(self) -> Floats:
        return out_of_the_money(self.column(self.forwards), self.strikes)

    def time_values(self) -> Floats:
        """Return the market's undiscounted prices of the out-of-the-money options."""
        deviations = self.volatilities * self.column(np.sqrt(self.times))
        return bachelier(self.column(self.forwards), self.strikes, deviations, self.signs)

    def implied(self, time_values: Floats) -> Floats:
        deviations = implied_normal_deviation(time_values, self.column(self.forwards), self.strikes)
        return deviations / self.column(np.sqrt(self.times))

    def payoffs(self) -> Baskets:
        """Return what each out-of-the-money option gains on exercise. Each option must have a single strike."""
        return self.floating.plus(self.annuity.scaled(-self.strikes)).scaled(self.signs)

    def report(self, model: Floats, parameters: dict[str, tuple[Floats, Floats]], formula: Floats | None = None) -> Fit:
        kind = "swaption" if isinstance(self.rates, SwapRates) else "caplet"
        strikes, market, model, formula = (
            each.reshape(*self.forwards.shape[:-1], -1)
            for each in (self.strikes, self.volatilities, model, model if formula is None else formula)
        )
        owner = np.repeat(np.arange(len(self)), strikes.shape[-1] // max(len(self), 1))
        # A short smile is padded by repeating its last strike.
        keep = (np.diff(owner, prepend=-1) != 0) | (np.diff(np.atleast_2d(strikes)[0], prepend=0) != 0)
        owner, tenors = owner[keep], self.tenors
        return Fit(
            labels=tuple(f"{kind} {iso(self.rates.fixing[n])} x {tenors[n]:.3g}Y" for n in owner),
            expiries=self.times[owner],
            tenors=tenors[owner],
            strikes=strikes[..., keep],
            market=market[..., keep],
            model=model[..., keep],
            formula=formula[..., keep],
            parameters=parameters,
        )


def within_reach(smiles: Smiles, strikes: Floats | float, shares: Floats | float = 1.0) -> Floats:
    forwards = smiles.forwards
    reach = _FURTHEST_DEVIATIONS * smiles.normal_volatilities(forwards) * np.sqrt(smiles.times)
    lowest = forwards - reach
    if smiles.shifts is not None:  # Black quotes count their deviations in the logarithm
        level = forwards + smiles.shifts
        lowest = level * np.exp(-reach / level) - smiles.shifts
    held = np.clip(strikes, lowest, forwards + reach)
    return held + (1 - shares) * (forwards - held)


def _struck(smiles: Smiles, strikes: Floats | float, shares: Floats | float) -> tuple[Floats, Floats]:
    own = within_reach(smiles, strikes, shares)
    return own, smiles.normal_volatilities(own)


def _options(
    market: Market, rates: SingleRates, forwards: Floats, strikes: Floats, volatilities: Floats
) -> CalibrationOptions:
    floating, annuity = rates.ratio(market.curves)
    scale, times = 1 / annuity.today(), rates.variance_times(market.as_of)
    return CalibrationOptions(
        rates, times, forwards, strikes, volatilities, floating.scaled(scale), annuity.scaled(scale)
    )


def asking_options(market: Market, rates: SingleRates, scope: CalibrationBasket | None) -> Asking[CalibrationOptions]:
    """Ask the market for the options' quotes, and return the options at the scope's strike or at the money."""
    question = Question.about(market, rates, at_the_money)
    if scope is None or scope.strike is None:
        strikes, (volatilities,) = question.forwards, (yield question)
    else:
        strikes, volatilities = yield question._replace(read=_struck, given=(scope.strike, scope.strike_share))
    return _options(market, rates, question.forwards, strikes, volatilities)


def options_on(
    market: Market, rates: SingleRates, scope: CalibrationBasket | None = None, offsets: Floats | None = None
) -> CalibrationOptions:
    """Return options at the scope's strike, at the money, or at `offsets` from the money, by (option, strike)."""
    if offsets is None or (scope is not None and scope.strike is not None):
        return answered(asking_options(market, rates, scope), market)
    smiles = market.smiles(rates)
    strikes = smiles.forwards[:, None] + offsets
    return _options(market, rates, smiles.forwards, strikes, smiles.normal_volatilities(strikes))


def unfixed(swaps: Swaps, expiries: Ints) -> SwapRates:
    return SwapRates(swaps, expiries, np.full(len(swaps), np.nan))


@lru_cache(maxsize=1024)
def _coterminal_rates(index: Index, exposure: CalibrationBasket) -> SwapRates:
    ends = add_months(exposure.starts, exposure.months) if exposure.months else exposure.end
    return unfixed(standard_swaps(index, exposure.starts, ends), np.array(exposure.expiries))


def coterminal_rates(market: Market, exposure: CalibrationBasket) -> SwapRates:
    return _coterminal_rates(market.indices[exposure.index], exposure)


def standard_caplets(market: Market, index: str, dates: Ints) -> ForwardRates:
    conventions = market.indices[index]
    fixing = np.unique(conventions.fixing_calendar.adjust(dates, "following"))
    return caplet_rates(conventions, fixing, market.as_of)


def quoted_swaptions(market: Market, index: str, last_date: int | None = None) -> tuple[SwapRates, Ints]:
    """Return the cube's swaptions that end by `last_date`, on this index's conventions, and their nodes in the cube."""
    quotes = market.cube(index).quotes
    swaps = quotes.swaps
    if swaps.index != index:
        swaps = standard_swaps(market.indices[index], swaps.start, swaps.end)
    nodes = np.flatnonzero(swaps.end <= (np.inf if last_date is None else last_date))
    if not len(nodes):
        raise PricingError("no quoted swaption ends within the model's horizon")
    return unfixed(swaps.take(nodes), quotes.expiries[nodes]), nodes


def available_target(market: Market, index: str, preferred: Target, other: Target) -> Target:
    """Choose instruments for a job that names none: `preferred`, unless the market quotes only `other`."""
    surfaces = market.caplet_surfaces if preferred == "caplets" else market.cubes
    others = market.caplet_surfaces if other == "caplets" else market.cubes
    return other if surface_for(index, surfaces) is None and surface_for(index, others) else preferred


def rates_for(market: Market, exposure: CalibrationBasket, target: Target | None) -> SingleRates:
    """Return the rates whose options a low-dimensional model calibrates to."""
    if target is None:
        choices: tuple[Target, Target] = ("coterminals", "caplets") if exposure.on_swaps else ("caplets", "coterminals")
        target = available_target(market, exposure.index, *choices)
    if target == "swaptions":
        return quoted_swaptions(market, exposure.index)[0]
    if target == "coterminals":
        return coterminal_rates(market, exposure)
    return standard_caplets(market, exposure.index, np.array(exposure.expiries))
