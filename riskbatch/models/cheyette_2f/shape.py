"""The factors' shape is their mean reversions, their relative size and their correlation.

It is fitted once for each market, as a Gaussian model, to the whole surface at the money and to options on spreads.
Those are the market's correlations. With none, or with a decay in the job, they are options on the 10-year rate less
the 2-year one, at the correlation which that decay gives forward rates of one volatility.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np

from riskbatch.market.conventions.dates import years
from riskbatch.market.market import Market
from riskbatch.market.market_data import surface_for
from riskbatch.market.rates import SwapRates
from riskbatch.models.calibration.corrected_fit import SmileProblem
from riskbatch.models.calibration.minimum import Minimum, minimise
from riskbatch.models.calibration.recent import once_for
from riskbatch.models.calibration.smile_options import SmileOptions
from riskbatch.models.calibration.spread_options import SpreadOptions, assumed_nodes, quoted_nodes, shifted
from riskbatch.models.cheyette.dynamics import bond_loadings
from riskbatch.models.cheyette_2f.formula import Formula
from riskbatch.models.cheyette_2f.given import blank_model
from riskbatch.models.cheyette_2f.model import TwoFactor
from riskbatch.models.cheyette_2f.parameters import TwoFactorParameters
from riskbatch.models.cheyette_2f.targets import TwoFactorTargets
from riskbatch.models.cheyette_2f.unknowns import HIGHEST_CORRELATION, TwoFactorUnknowns, Unknown
from riskbatch.numerics.arrays import Floats, Ints

_PIECE_YEARS = np.array([1 / 12, 0.25, 0.5, 1, 2, 3, 5, 7, 10, 15, 20, 30, 50])  # each moves to the nearest expiry
_GROUP_YEARS = (0.15, 0.6, 1.5, 3.5, 7.5, 16.0)  # the pieces between two of these share all but σ₁
_WHOLE_CUBE = 260  # smiles, against which the penalties are weighed
_LATE_YEARS = 10.0  # before which a step costs less
_USUAL_CORRELATION = -0.5
_COSTS = {  # as in `Unknown`
    "volatility": (0.6, 0.01),
    "second_volatility": (2.0, 0.1),
    "factor_correlation": (1.5, 0.1),
    "mean_reversion": (0.0, 0.05),
    "second_mean_reversion": (0.0, 0.15),
}
_recent: dict[bytes, Minimum] = {}  # trades calibrate one by one, and all need this same fit


def market_horizon(market: Market, index: str) -> int:
    return max(market.curves.projection(index).last_node + 3650, market.as_of + 4100)


def assumed_decay(settings: TwoFactorParameters) -> float:
    return cast(float, settings.with_assumed_correlation().correlation.decay)


def piece_ends(as_of: int, times: Floats) -> Ints:
    """Return a dozen or so of these expiries."""
    times = np.unique(times)
    nearest = np.abs(np.log(times / _PIECE_YEARS[:, None])).argmin(axis=1)
    return as_of + np.round(365 * times[np.union1d(nearest, len(times) - 1)]).astype(np.int64)


@dataclass(frozen=True)
class ShapeProblem:
    targets: TwoFactorTargets
    start: TwoFactor
    unknowns: TwoFactorUnknowns

    def model(self, x: Floats) -> TwoFactor:
        return self.unknowns.applied_to(self.start, x)

    def on(self, targets: SmileOptions) -> SmileProblem:
        formula = Formula(cast(TwoFactorTargets, targets), self.start, 1.0)

        def volatilities(trials: Floats) -> Floats:
            table = np.empty((len(trials), len(targets.options), 1))
            for rows in self.unknowns.by_reversions(trials):
                table[rows, :, 0] = formula.gaussian_volatilities(self.model(trials[rows]))
            return table

        return SmileProblem(
            targets, self.start.as_of, volatilities, self.model, self.unknowns.penalty, self.unknowns.usual
        )


@dataclass(frozen=True)
class TwoFactorShape:
    model: TwoFactor
    minimum: Minimum
    is_quoted: bool  # whether it follows the market's correlations
    has_correlation: bool  # it has none of its own without swaptions

    def on_pieces_of(self, blank: TwoFactor) -> TwoFactor:
        """Return `blank` with factors that have this shape's covariance at the end of each piece."""
        times, speeds = np.append(0.0, years(blank.expiries - blank.as_of)), self.model.joint_reversions[:, None]
        y, lengths = self.model.covariances(times), np.diff(times)
        first, both, second = (y[:, 1:] - y[:, :-1] * np.exp(-speeds * lengths)) / bond_loadings(speeds, lengths)
        correlations, limit = both / np.sqrt(first * second + 1e-300), 0.999 * HIGHEST_CORRELATION
        return replace(
            blank,
            mean_reversion=self.model.mean_reversion,
            second_mean_reversion=self.model.second_mean_reversion,
            volatilities=np.sqrt(first),
            second_volatilities=np.sqrt(second),
            factor_correlations=np.clip(correlations, -limit, limit),
        )


def _targets(settings: TwoFactorParameters, market: Market, index: str, is_quoted: bool) -> TwoFactorTargets:
    smiles = SmileOptions.of_the_money(market, settings.quoted_rates(market, index))
    if settings.is_one_factor or not (is_quoted or surface_for(index, market.cubes)):
        return TwoFactorTargets.of(smiles, None)
    if is_quoted and (quoted := market.correlations(index)) is not None:
        conventions, nodes = quoted.quotes.index, quoted_nodes(quoted, market.as_of)
        nodes = shifted(nodes, settings._decay_shift) if settings._decay_shift else nodes
    else:
        conventions = market.indices[index]
        nodes = assumed_nodes(conventions, market.as_of, assumed_decay(settings))
    last_expiry = smiles.expiry_dates(market.as_of).max() + 31
    nodes = [node for n, node in enumerate(nodes) if node.quote or node.expiry <= last_expiry or not n]
    return TwoFactorTargets.of(smiles, SpreadOptions.of(market, conventions, nodes, market_horizon(market, index)))


def _unknowns(settings: TwoFactorParameters, ends: Floats, firmness: float) -> TwoFactorUnknowns:
    """Return the shape's unknowns. Early steps are cheap, and late ones dear: few quotes hold a late piece."""
    has_second, pieces = not settings.is_one_factor, np.arange(len(ends))
    groups = np.unique(np.searchsorted(_GROUP_YEARS, ends), return_inverse=True)[1]
    free = {
        "volatility": (True, pieces),
        "second_volatility": (has_second, groups),
        "factor_correlation": (has_second, groups),
        "mean_reversion": (settings.mean_reversion == "fit", 0 * pieces),
        "second_mean_reversion": (has_second and settings.second_mean_reversion == "fit", 0 * pieces),
    }
    named = {}
    for name, (is_free, own) in free.items():
        stiffness = np.sqrt(np.minimum(ends[:-1][np.diff(own) > 0] / _LATE_YEARS, 1.0))
        if is_free:
            named[name] = Unknown(own, firmness * _COSTS[name][0] * stiffness, firmness * _COSTS[name][1])
    return TwoFactorUnknowns(named)


def shape_problem(settings: TwoFactorParameters, market: Market, index: str, is_quoted: bool) -> ShapeProblem:
    make = partial(_shape_problem, settings, market, index, is_quoted)
    return once_for(market, settings, (shape_problem, index, is_quoted), make)


def _shape_problem(settings: TwoFactorParameters, market: Market, index: str, is_quoted: bool) -> ShapeProblem:
    targets, as_of = _targets(settings, market, index, is_quoted), market.as_of
    ends, quoted = piece_ends(as_of, targets.options.times), targets.smiles.options.volatilities
    unit, has_second = np.full(len(ends), 1.1 * quoted.mean()), not settings.is_one_factor
    start = replace(
        blank_model(settings, as_of, ends, int(ends[-1]), as_of),
        volatilities=unit,
        second_volatilities=has_second * unit,
        factor_correlations=np.full(len(ends), has_second * _USUAL_CORRELATION),
    )
    unknowns = _unknowns(settings, years(ends - as_of), (len(quoted) / _WHOLE_CUBE) ** 0.5)
    if isinstance(targets.smiles.options.rates, SwapRates):
        return ShapeProblem(targets, start, unknowns)
    # Caplets do not say how long rates move. Free factors would cancel there, to follow a stripped cap's steps.
    pinned = ("volatility", *("second_volatility", "factor_correlation") * (targets.spreads is not None))
    free = TwoFactorUnknowns({name: unknowns.named[name] for name in pinned})
    return ShapeProblem(targets, unknowns.applied_to(start, unknowns.usual), free)


def _solved(settings: TwoFactorParameters, problem: ShapeProblem, base: Minimum | None) -> Minimum:
    targets, first = problem.targets, base or Minimum(problem.unknowns.usual, is_central=True)
    gains, options = targets.gains, targets.options
    read = gains.weights, gains.maturities, options.times, options.volatilities, targets.weights, first.x
    key = b"".join(each.tobytes() for each in read) + repr((settings, problem.start.as_of, base is None)).encode()
    if (found := _recent.get(key)) is None:
        if len(_recent) > 32:
            _recent.clear()
        found = _recent[key] = minimise(
            partial(problem.on(targets).residuals, ratio=np.ones(1)), first, "the two factors"
        )
    return found


def fit_shape(
    settings: TwoFactorParameters, market: Market, index: str, is_quoted: bool, base: TwoFactorShape | None
) -> TwoFactorShape:
    """Fit the shape, or raise PricingError if it is nowhere near a quoted correlation. A bump starts from `base`."""
    problem = shape_problem(settings, market, index, is_quoted)
    found, targets = _solved(settings, problem, base.minimum if base else None), problem.targets
    model = problem.model(found.x)
    if base is None and is_quoted and targets.spreads is not None:
        volatilities = problem.on(targets).formula(found.x[None])[0, len(targets.smiles.options) :, 0]
        targets.spreads.report(volatilities, volatilities)
    if settings._reversion_shift:
        held = settings.model_copy(update={"mean_reversion": model.mean_reversion + settings._reversion_shift})
        problem = shape_problem(held, market, index, is_quoted)
        model = problem.model(_solved(held, problem, None).x)
    return TwoFactorShape(model, found, is_quoted, targets.spreads is not None)
