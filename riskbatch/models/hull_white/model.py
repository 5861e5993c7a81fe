"""A calibrated Hull-White model has formulas for rates and for options on baskets, and simulates paths."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from riskbatch.errors import PricingError
from riskbatch.market.baskets import Baskets
from riskbatch.market.conventions.dates import years
from riskbatch.market.market import Market
from riskbatch.market.rates import ForwardRates, SingleRates, paid_naturally
from riskbatch.models.calibration.options import CalibrationOptions, Target, options_on, rates_for
from riskbatch.models.contract import CalibrationBasket, Fit, Model
from riskbatch.models.hull_white import kernels
from riskbatch.models.hull_white.dynamics import HullWhiteDynamics, basket_loadings, loading_gap
from riskbatch.models.hull_white.paths import HullWhitePaths
from riskbatch.numerics.arrays import Floats, Ints, total
from riskbatch.numerics.draws import Draws
from riskbatch.numerics.options import black
from riskbatch.numerics.quadrature import gauss_legendre


@dataclass(frozen=True)
class LognormalGrowth:
    """Each rate is (G − 1) / accrual, where G is lognormal with mean `growth`."""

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


def _by_market(*arrays: Floats) -> Iterator[tuple[Floats, ...]]:
    return zip(*(np.ascontiguousarray(np.atleast_2d(array)) for array in arrays), strict=True)


def _bermudan(offsets: Ints, weights: Floats, loadings: Floats, variances: Floats, slopes: Floats) -> float:
    value = kernels.bermudan(offsets, weights, loadings, variances, slopes)
    if np.isnan(value):
        raise PricingError("the model has almost no variance between two exercise dates; its grid cannot resolve them")
    return value


@dataclass(frozen=True)
class HullWhite(HullWhiteDynamics, Model):
    scope: CalibrationBasket | None = None
    target: Target | None = None
    elapsed: int = 0  # the days since the base of a theta
    bridged_back: int = 0  # the days before today from which its paths are bridged

    def with_earlier_increments(self) -> "HullWhite":
        return replace(self, bridged_back=self.elapsed)

    def option_value(self, baskets: Baskets) -> float:
        if baskets.dates[0] <= self.as_of:
            now = max(float(baskets.today()[0]), 0.0)
            return max(now, self.option_value(baskets.take(np.arange(1, len(baskets))))) if len(baskets) > 1 else now
        return float(self.option_values(baskets)[0])

    def option_values(self, baskets: Baskets) -> Floats:
        """Return the option's value in each market of a stack. The exercise dates must be after today."""
        loadings, values = basket_loadings(self.mean_reversion, baskets, self.as_of), []
        for weights, variances in _by_market(baskets.weights, self.variance(years(baskets.dates - self.as_of))):
            if len(baskets) > 1:
                values.append(_bermudan(baskets.offsets, weights, loadings, variances, np.empty(0)))
            else:
                values.append(kernels.european(weights, loadings, np.sqrt(variances[0]), 32)[0])
        return np.array(values)

    def nearby_values(self, baskets: Baskets, rows: Ints, models: Sequence["HullWhite"]) -> Floats:
        if baskets.dates[0] <= self.as_of:
            now = np.maximum(baskets.today()[rows, 0], 0.0)
            later = baskets.take(np.arange(1, len(baskets)))
            return np.maximum(now, self.nearby_values(later, rows, models)) if len(later) else now
        stack = replace(self, volatilities=np.array([each.volatilities for each in models]))
        weights, variances = baskets.weights, stack.variance(years(baskets.dates - self.as_of))
        slopes = np.empty(weights.shape[1] + len(baskets))
        loadings = basket_loadings(self.mean_reversion, baskets, self.as_of)
        value = _bermudan(baskets.offsets, weights[rows[0]].copy(), loadings, variances[0].copy(), slopes)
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
            variance = 2 * (end - start) * total(weights * left * self.variance(times))
        delay = np.where(paid_naturally(rates, pay), 0.0, loading_gap(self.mean_reversion, end, paid))
        excess = rates.excess_growth(market.curves)
        share = rates.slope(excess) / (1 + excess)  # an average moves less than a compounded rate
        growth = (1 + excess) * np.exp(-share * exposure * delay * known_by)
        return LognormalGrowth(growth, share * np.sqrt(variance), rates.accrual)

    def check_horizon(self, last_maturity: int) -> None:
        return None

    def with_steps(self, dates: Ints) -> "HullWhite":
        return self

    def simulate(self, draws: Draws, last_date: int, last_maturity: int) -> HullWhitePaths:
        return HullWhitePaths(self, draws, self.bridged_back)

    def time_values(self, market: Market, options: CalibrationOptions) -> Floats:
        rates = options.rates
        if isinstance(rates, ForwardRates):
            growth = self.distribution(market, rates, rates.end)
            return np.where(options.signs > 0, *(growth.options(options.strikes, sign) for sign in (1.0, -1.0)))
        payoffs = options.payoffs()
        loadings = basket_loadings(self.mean_reversion, payoffs, self.as_of)
        markets = _by_market(payoffs.weights, np.sqrt(self.variance(options.times)))
        values = [kernels.europeans(payoffs.offsets, weights, loadings, deviations) for weights, deviations in markets]
        return np.reshape(values, options.strikes.shape)

    def fit(self, market: Market) -> Fit:
        assert self.scope is not None
        return self.fit_to(market, options_on(market, rates_for(market, self.scope, self.target), self.scope))

    def fit_to(self, market: Market, options: CalibrationOptions) -> Fit:
        parameters = {
            "volatility": (self.starts, self.volatilities),
            "mean_reversion": (np.zeros(1), np.array([self.mean_reversion])),
        }
        return options.report(options.implied(self.time_values(market, options)), parameters)
