"""Hull-White dynamics (Hoorens, "On the Cheyette short rate model with stochastic volatility", 3.2).

    dx = −κ x dt + σ(t) dW

In terms of z = ∫ exp(κ s) σ(s) dW, whose variance is ζ(t), and under the forward measure of a date U,

    D(t, T) = exp(−h(T) z − ½ h(T)² ζ(t)),   h(T) = (exp(−κ U) − exp(−κ T)) / κ.

z is a Brownian motion in ζ, so it is simulated exactly on any dates.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import exprel, ndtr

from riskbatch.errors import PricingError
from riskbatch.market.baskets import Baskets
from riskbatch.market.dates import years
from riskbatch.market.market import Market
from riskbatch.market.rates import ForwardRates, SingleRates, paid_naturally
from riskbatch.models.calibration_options import CalibrationOptions, Target, options_on, rates_for
from riskbatch.models.contract import Exposure, Fit, Model
from riskbatch.models.hull_white import kernels
from riskbatch.models.hull_white.own_dates import increments_on
from riskbatch.numerics.arrays import Floats, Ints, end_to_end
from riskbatch.numerics.draws import Draws
from riskbatch.numerics.options import black
from riskbatch.numerics.quadrature import gauss_legendre


def loading_gap(mean_reversion: float, start: Floats | float, end: Floats | float) -> Floats:
    """h(end) − h(start)."""
    length = np.subtract(end, start)
    return np.exp(-mean_reversion * np.asarray(start)) * length * exprel(-mean_reversion * length)


def variance_per_unit(mean_reversion: float, start: Floats, end: Floats) -> Floats:
    """What a volatility of 1 adds to ζ between two times."""
    return loading_gap(-2 * mean_reversion, start, end)


def basket_loadings(mean_reversion: float, baskets: Baskets, as_of: int) -> Floats:
    """h for each entry, under the forward measure of the last maturity."""
    times = years(baskets.maturities - as_of)
    return -loading_gap(mean_reversion, times, times.max())


@dataclass(frozen=True)
class LognormalGrowth:
    """Rates (G − 1) / accrual, where G is lognormal with mean `growth`."""

    growth: Floats
    deviation: Floats
    accrual: Floats

    def means(self) -> Floats:
        return (self.growth - 1) / self.accrual

    def options(self, strikes: Floats, sign: float) -> Floats:
        return black(self.growth, 1 + self.accrual * strikes, self.deviation, sign) / self.accrual

    def above(self, strikes: Floats) -> Floats:
        deviation = np.maximum(self.deviation, 1e-100)
        return ndtr(np.log(self.growth / np.maximum(1 + self.accrual * strikes, 1e-100)) / deviation - deviation / 2)


@dataclass(frozen=True)
class HullWhite(Model):
    """`volatilities[k]` holds from `starts[k]`; the first start is 0, and the last piece runs on."""

    as_of: int
    mean_reversion: float
    starts: Floats
    volatilities: Floats
    scope: Exposure | None = None
    target: Target | None = None
    elapsed: int = 0  # the days since the base of a theta
    bridged_back: int = 0  # the days before today from which its paths are bridged

    def with_earlier_increments(self) -> "HullWhite":
        return replace(self, bridged_back=self.elapsed)

    def variance(self, times: Floats) -> Floats:
        squares, piece = self.volatilities**2, np.searchsorted(self.starts, times, side="right") - 1
        pieces = squares[..., :-1] * variance_per_unit(self.mean_reversion, self.starts[:-1], self.starts[1:])
        recent = squares[..., piece] * variance_per_unit(self.mean_reversion, self.starts[piece], times)
        return end_to_end(np.zeros(1), pieces.cumsum(axis=-1))[..., piece] + recent

    def _bermudan(self, baskets: Baskets, variances: Floats, slopes: Floats) -> float:
        loadings = basket_loadings(self.mean_reversion, baskets, self.as_of)
        value = kernels.bermudan(baskets.offsets, baskets.weights, loadings, variances, slopes)
        if np.isnan(value):
            raise PricingError(
                "the model has almost no variance between two exercise dates; its grid cannot resolve them"
            )
        return value

    def option_value(self, baskets: Baskets) -> float:
        if baskets.dates[0] <= self.as_of:
            now = max(float(baskets.today()[0]), 0.0)
            return max(now, self.option_value(baskets.take(np.arange(1, len(baskets))))) if len(baskets) > 1 else now
        variances = self.variance(years(baskets.dates - self.as_of))
        if len(baskets) > 1:
            return self._bermudan(baskets, variances, np.empty(0))
        loadings = basket_loadings(self.mean_reversion, baskets, self.as_of)
        return kernels.european(baskets.weights, loadings, np.sqrt(variances[0]), 32)[0]

    def nearby_values(self, baskets: Baskets, rows: Ints, models: Sequence["HullWhite"]) -> Floats:
        if baskets.dates[0] <= self.as_of:
            now = np.maximum(baskets.today()[rows, 0], 0.0)
            later = baskets.take(np.arange(1, len(baskets)))
            return np.maximum(now, self.nearby_values(later, rows, models)) if len(later) else now
        stack = replace(self, volatilities=np.array([each.volatilities for each in models]))
        weights, variances = baskets.weights, stack.variance(years(baskets.dates - self.as_of))
        slopes = np.empty(weights.shape[1] + len(baskets))
        value = self._bermudan(replace(baskets, weights=weights[rows[0]].copy()), variances[0].copy(), slopes)
        by_curves = ((weights - weights[rows[0]]) * slopes[: -len(baskets)]).sum(axis=1)
        return value + (by_curves[rows] + ((variances - variances[0]) * slopes[-len(baskets) :]).sum(axis=1))

    def distribution(self, market: Market, rates: SingleRates, pay: Ints) -> LognormalGrowth:
        assert isinstance(rates, ForwardRates)
        fixing, start, end, paid = (
            years(np.maximum(days - self.as_of, 0)) for days in (rates.fixing, rates.start, rates.end, pay)
        )
        exposure = loading_gap(self.mean_reversion, start, end)
        known_by = self.variance(fixing)
        variance = exposure**2 * known_by
        if rates.compounded:
            # Within its period the rate is exposed to what is left of it: ∫ (h(end) − h(u))² dζ, by parts.
            nodes, weights = gauss_legendre(4, 4)
            times = start[:, None] + (end - start)[:, None] * nodes
            left = loading_gap(self.mean_reversion, times, end[:, None]) * np.exp(-self.mean_reversion * times)
            variance = 2 * (end - start) * (weights * left * self.variance(times)).sum(axis=1)
        delay = np.where(paid_naturally(rates, pay), 0.0, loading_gap(self.mean_reversion, end, paid))
        growth = (1 + rates.excess_growth(market.curves)) * np.exp(-exposure * delay * known_by)
        return LognormalGrowth(growth, np.sqrt(variance), rates.accrual)

    def check_horizon(self, last_maturity: int) -> None:
        return None

    def with_steps(self, dates: Ints) -> "HullWhite":
        return self

    def simulate(self, draws: Draws, last_date: int, last_maturity: int) -> "HullWhitePaths":
        return HullWhitePaths(self, draws)

    def time_values(self, market: Market, options: CalibrationOptions) -> Floats:
        rates = options.rates
        if isinstance(rates, ForwardRates):
            growth = self.distribution(market, rates, rates.end)
            return np.where(options.signs > 0, *(growth.options(options.strikes, sign) for sign in (1.0, -1.0)))
        payoffs = options.payoffs()
        loadings = basket_loadings(self.mean_reversion, payoffs, self.as_of)
        return kernels.europeans(payoffs.offsets, payoffs.weights, loadings, np.sqrt(self.variance(options.times)))

    def fit(self, market: Market) -> Fit:
        assert self.scope is not None
        options = options_on(market, rates_for(market, self.scope, self.target), self.scope)
        parameters = {
            "volatility": (self.starts, self.volatilities),
            "mean_reversion": (np.zeros(1), np.array([self.mean_reversion])),
        }
        return options.report(options.implied(self.time_values(market, options)), parameters)


@dataclass(frozen=True)
class HullWhitePaths:
    """Each trade's own dates are its grid. Trades share the draws, and so move together."""

    model: HullWhite
    draws: Draws

    def observe(self, baskets: Baskets) -> Floats:
        model = self.model
        dates, places = np.unique(np.append(model.as_of, baskets.dates), return_inverse=True)
        variances = model.variance(years(dates - model.as_of))
        z = np.zeros((len(dates), self.draws.size))
        if len(dates) > 1:
            # Bridged in calendar time, not in ζ: a bumped path must have the increments of its base path.
            shocks = increments_on(np.append(model.as_of - model.bridged_back, dates[1:]), self.draws)
            np.cumsum(np.sqrt(np.diff(variances))[:, None] * shocks, axis=0, out=z[1:])
        # Under the measure of a bond among the trade's payments, the deflators vary least.
        numeraire = years(dates[-1] - model.as_of)
        loadings = loading_gap(model.mean_reversion, numeraire, years(baskets.maturities - model.as_of))
        return kernels.basket_paths(baskets.offsets, baskets.weights, loadings, places[1:], z, variances)

    def factors(self, dates: Ints) -> list[Floats]:
        return []
