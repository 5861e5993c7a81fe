"""This module lays out calibration options across strikes, and prices them by simulating the full model."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Protocol, runtime_checkable

import numpy as np
from scipy.special import expit

from riskbatch.market.baskets import Baskets
from riskbatch.market.market import Market
from riskbatch.market.rates import SingleRates, SwapRates
from riskbatch.market.volatility.smiles import Smiles
from riskbatch.models.calibration.options import CalibrationOptions, options_on, quoted_swaptions
from riskbatch.models.contract import Fit, Paths, Simulator
from riskbatch.numerics.arrays import Flags, Floats, Ints
from riskbatch.numerics.compiled_options import normal_deviations
from riskbatch.numerics.draws import Draws
from riskbatch.numerics.fixed_draws import FixedDraws
from riskbatch.numerics.jit import kernel
from riskbatch.numerics.lanes import LANES, double, lane_sum, load, whole_lanes
from riskbatch.numerics.options import normal_pdf

_DEVIATIONS = np.array([-1.5, -0.75, 0.0, 0.75, 1.5])
_WIDEST = 0.02
_AT_THE_MONEY_WEIGHT = 4.0
_SHORTEST_SMILE = 1 / 12  # years; a shorter one's wings are worth little, and take a wild variance that lingers
_FULL_QUOTE, _FURTHEST_QUOTE = 2.2, 2.8  # deviations, between which a quote fades out, so that no fit jumps
_BLOCK = 2048
_SEED = 20011  # calibration does not take the job's seed: a model is the same in every run


@runtime_checkable
class SimulatesDates(Protocol):
    def simulate_on(self, draws: Draws, dates: Ints) -> Paths:
        """Return the paths of `simulate`, which can be observed only on these dates and are the quicker for it."""


def blocks(paths: int, stream: int, size: int) -> Iterator[Draws]:
    return (FixedDraws(_SEED, block, size, stream) for block in range(-(-paths // size)))


Strikes = Callable[[Smiles], tuple[Floats, Floats]]  # gives offsets from the money, and how much each counts


def _deviations(smiles: Smiles) -> Floats:
    return smiles.normal_volatilities(smiles.forwards) * np.sqrt(smiles.times)


def _five_strikes(smiles: Smiles) -> tuple[Floats, Floats]:
    reach = _DEVIATIONS[-1] * _deviations(smiles)
    offsets = np.outer((reach**-4 + _WIDEST**-4) ** -0.25, _DEVIATIONS / _DEVIATIONS[-1])
    if smiles.shifts is not None:
        level = (smiles.forwards + smiles.shifts)[:, None]
        offsets = np.where(offsets < 0, level * np.expm1(offsets / level), offsets)
    wings = np.minimum(smiles.times / _SHORTEST_SMILE, 1.0)[:, None]
    return offsets, np.where(_DEVIATIONS == 0, _AT_THE_MONEY_WEIGHT, wings)


def _five_strikes_of_some(count: int, smiles: Smiles) -> tuple[Floats, Floats]:
    offsets, importance = _five_strikes(smiles)
    offsets[count:], importance[count:] = 0.0, _AT_THE_MONEY_WEIGHT / 2 * (_DEVIATIONS == 0)
    return offsets, importance


def _one_strike(smiles: Smiles) -> tuple[Floats, Floats]:
    zero = np.zeros((len(smiles.times), 1))
    return zero, zero + _AT_THE_MONEY_WEIGHT


def _presence(smiles: Smiles, offsets: Floats) -> Floats:
    """Return a weight that fades from 1 for a quote near the money to 0 for one far from it or for NaN."""
    distances = np.nan_to_num(np.abs(offsets), nan=np.inf)
    shares = (_FURTHEST_QUOTE - distances / _deviations(smiles)[:, None]) / (_FURTHEST_QUOTE - _FULL_QUOTE)
    shares[distances == distances.min(axis=1, keepdims=True)] = 1.0
    if smiles.shifts is not None:
        shares = np.fmin(shares, (0.95 + offsets / (smiles.forwards + smiles.shifts)[:, None]) / 0.1)
    shares = np.clip(shares, 0.0, 1.0)
    return shares * shares * (3 - 2 * shares)


def _quoted_strikes(offsets: Floats, is_quote: Flags, smiles: Smiles) -> tuple[Floats, Floats]:
    """Return the quoted offsets and their importance. A smile of many quotes counts no more than one of three."""
    shares = is_quote * _presence(smiles, offsets)
    return offsets, shares * np.sqrt(3 / np.maximum((shares**2).sum(axis=1, keepdims=True), 3.0))


def laid_out(smiles: Smiles, strikes: Strikes) -> Floats:
    """Return the offsets, their normal volatilities and their weights, as in `SmileOptions`."""
    offsets, importance = strikes(smiles)
    levels = smiles.forwards[:, None] + offsets
    normal = smiles.normal_volatilities(levels)
    quoted = normal if smiles.shifts is None else smiles.volatilities(levels)
    return np.array(
        [offsets, normal, importance * quoted / (np.average(quoted, weights=np.minimum(importance, 1e-2)) * normal)]
    )


@dataclass(frozen=True)
class SmileOptions:
    """Smile options are calibration options across strikes, each with a weight.

    The weights turn a miss in normal volatility into a residual, in the quotes' own units over their mean.
    """

    options: CalibrationOptions
    weights: Floats
    strikes: Strikes = field(default=_five_strikes, kw_only=True)

    @classmethod
    def _of(cls, market: Market, rates: SingleRates, strikes: Strikes) -> "SmileOptions":
        offsets, _, weights = laid_out(market.smiles(rates), strikes)
        return cls(options_on(market, rates, offsets=offsets), weights, strikes=strikes)

    @classmethod
    def around_the_money(cls, market: Market, rates: SingleRates, smiles: int | None = None) -> "SmileOptions":
        """Return options at five strikes, out to 1.5 deviations or 200 bp. The middle one counts most.

        Past the first `smiles` rates there is only that one, and it counts half as much.
        """
        return cls._of(market, rates, _five_strikes if smiles is None else partial(_five_strikes_of_some, smiles))

    @classmethod
    def quoted(
        cls,
        market: Market,
        index: str,
        last_date: int | None = None,
        like: "SmileOptions | None" = None,
        chosen: Ints | None = None,
    ) -> "SmileOptions":
        """Return the cube's quotes, except those far out of the money. A bumped market keeps the strikes of `like`."""
        if like is not None:
            return like.in_market(market)
        rates, nodes = quoted_swaptions(market, index, last_date)
        if chosen is not None:
            rates, nodes = rates.take(chosen), nodes[chosen]
        usable = market.cube(index).usable[nodes]
        near = _presence(market.smiles(rates), usable) > 0
        counts = near.sum(axis=1, keepdims=True)
        columns = np.arange(counts.max())
        offsets = np.take_along_axis(
            np.sort(np.where(near, usable, np.inf), axis=1), np.minimum(columns, counts - 1), 1
        )
        return cls._of(market, rates, partial(_quoted_strikes, offsets, columns < counts))

    @classmethod
    def of_the_money(cls, market: Market, rates: SingleRates) -> "SmileOptions":
        return cls._of(market, rates, _one_strike)

    def at_the_money(self, market: Market) -> "SmileOptions":
        """Return the at-the-money options on the same rates."""
        return self.of_the_money(market, self.options.rates)

    def in_market(self, market: Market) -> "SmileOptions":
        """Return the same rates' options in a bumped market."""
        return SmileOptions._of(market, self.options.rates, self.strikes)

    def with_weights(self, weights: Floats) -> "SmileOptions":
        return replace(self, weights=weights)

    def widened(self, share: float) -> "SmileOptions":
        """Return these options with each strike's distance from the money increased by this share."""
        return replace(self, options=replace(self.options, strikes=self.options.strikes + share * self.offsets))

    def misses(self, volatilities: Floats) -> Floats:
        return self.weights * (volatilities - self.options.volatilities)

    @cached_property
    def offsets(self) -> Floats:
        return self.options.offsets

    @cached_property
    def is_wing(self) -> Flags:
        """A wing is any strike but its smile's nearest to the money."""
        distances = np.abs(self.offsets)
        return np.asarray(distances > distances.min(axis=1, keepdims=True))

    @cached_property
    def softness(self) -> Floats:
        """Softness is 1 where a large miss must cost less than its square, or as much less as its weight is higher."""
        return self.is_wing.astype(np.float64)

    def volatilities_of(self, time_values: Floats) -> Floats:
        """Return the implied normal volatilities of (trials × options, strikes) values, by (trial, option, strike)."""
        return normal_deviations(time_values, self.offsets) / np.sqrt(self.options.times)[:, None]

    def simulated(self, model: Simulator, as_of: int, paths: int, stream: int = 0, put_share: float = 0.5) -> Floats:
        """Return the full model's normal volatilities by Monte Carlo. Each stream is independent of the others.

        At the money the estimate blends the call and the put, and `put_share` is the put's part.
        """
        size = min(_BLOCK, 1 << (paths.bit_length() - 1))
        values = self.block_values(model, as_of, blocks(paths, stream, size), put_share)
        return self.volatilities_of(values.mean(axis=0))[0]

    def shares_by_skew(self) -> Floats:
        """Return `shares` for `block_values`: the steeper a long smile, the more is read off its thinner tail."""
        volatilities, widths = self.options.volatilities, np.maximum(np.ptp(self.offsets, axis=1), 1e-12)
        tilts = (volatilities[:, -1] - volatilities[:, 0]) / widths * np.sqrt(self.options.times)
        return np.asarray(expit(4 * tilts[:, None] * np.where(self.offsets >= 0, 1.0, -1.0)), np.float64)

    def expiry_dates(self, as_of: int) -> Ints:
        options = self.options
        if isinstance(options.rates, SwapRates):
            return options.rates.fixing
        return as_of + np.round(365 * options.times).astype(np.int64)

    def block_values(self, model: Simulator, as_of: int, draws: Iterable[Draws], shares: Floats | float) -> Floats:
        """Return the out-of-the-money options' values by (block, option, strike).

        `shares` is how much of an option near the money is read off the opposite one, by parity.
        """
        baskets = self.baskets(as_of)
        if isinstance(model, SimulatesDates):
            paths = (model.simulate_on(block, baskets.dates) for block in draws)
        else:
            paths = (model.simulate(block, int(baskets.dates.max()), int(baskets.maturities.max())) for block in draws)
        return self.values_on(paths, baskets, shares)

    def baskets(self, as_of: int) -> Baskets:
        return replace(self._both, dates=np.tile(self.expiry_dates(as_of), 2))

    @cached_property
    def _both(self) -> Baskets:
        return Baskets.stack([self.options.floating, self.options.annuity])

    def values_on(self, blocks: Iterable[Paths], baskets: Baskets, shares: Floats | float) -> Floats:
        """Return the out-of-the-money options' values on each block of paths. `baskets` come from `self.baskets`."""
        return self.hedged(np.array([self.calls_and_puts(paths, baskets) for paths in blocks]), shares)

    def calls_and_puts(self, paths: Paths, baskets: Baskets) -> Floats:
        return _mean_payoffs(np.ascontiguousarray(paths.observe(baskets)), self.options.strikes)

    def hedged(self, means: Floats, shares: Floats | float) -> Floats:
        """Return the out-of-the-money options' values, from `calls_and_puts` on each block."""
        options, offsets, calls, puts = self.options, self.offsets, means[:, 0], means[:, 1]
        # Calls and puts give the same volatility but for noise, which the swap itself cancels in part.
        hedge = shares * np.exp(-((offsets / options.volatilities) ** 2) / options.times[:, None])
        noise = calls - puts + offsets
        return np.where(offsets >= 0, calls - hedge * noise, puts + hedge * noise)

    def vegas(self, volatilities: Floats) -> Floats:
        roots = np.sqrt(self.options.times)[:, None]
        return roots * normal_pdf(self.offsets / (volatilities * roots))

    def price_weights(self, volatilities: Floats) -> Floats:
        """Return each option's vega relative to that of an at-the-money option with at least a year to run."""
        return self.vegas(volatilities) / (
            np.sqrt(np.maximum(self.options.times, 1.0))[:, None] * normal_pdf(np.zeros(1))
        )

    def report(self, model: Floats, parameters: dict[str, tuple[Floats, Floats]], formula: Floats | None = None) -> Fit:
        """Return the fit's report, in which a miss at the money counts in full.

        A wing's miss counts by its effect on the price, and less on a rate shorter than a year.
        """
        options = self.options
        by_price = self.price_weights(np.fmax(model, options.volatilities)) * np.clip(options.tenors, 0.25, 1)[:, None]
        weights = np.where(self.is_wing, by_price, 1.0)
        return replace(options.report(model, parameters, formula), weights=options.report(weights, {}).model)


@kernel
def _mean_payoffs(observed: Floats, strikes: Floats) -> Floats:
    paths, means = whole_lanes(observed.shape[1]), np.empty((2, len(strikes), strikes.shape[1]))
    for n in range(len(strikes)):
        for s in range(strikes.shape[1]):
            call, put, strike = double(0.0), double(0.0), strikes[n, s]
            for p in range(0, paths, LANES):
                gain = load(observed, n, p) - strike * load(observed, len(strikes) + n, p)
                call, put = call + max(gain, 0), put - min(gain, 0)
            means[0, n, s], means[1, n, s] = lane_sum(call) / paths, lane_sum(put) / paths
    return means
