"""Calibrating `cheyette_2f` once to a whole surface's smiles, and to options on spreads.

Those are the market's correlations. With none, or with a decay in the job, they are options on the 10-year rate less
the 2-year one, at the correlation which that decay gives forward rates of one volatility.
"""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from riskbatch.errors import PricingError
from riskbatch.market.conventions.dates import years
from riskbatch.market.conventions.indices import Index
from riskbatch.market.market import Market
from riskbatch.market.market_data import surface_for
from riskbatch.market.volatility.correlations import Correlations
from riskbatch.models.calibration.corrected_fit import Problem, Solution, fit_corrected, follow_bump, follow_date
from riskbatch.models.calibration.options import options_on
from riskbatch.models.calibration.reporting import Parameters, constants
from riskbatch.models.calibration.smile_options import SmileOptions
from riskbatch.models.calibration.spread_options import (
    Node,
    SpreadOptions,
    SpreadRecord,
    assumed_nodes,
    quoted_nodes,
    shifted,
)
from riskbatch.models.cheyette.calibration import ceiling_multiple, highest_vols_of_variance
from riskbatch.models.cheyette.dynamics import LocalRates
from riskbatch.models.cheyette.given import CEILING, by_piece, far_bond, piece_ends
from riskbatch.models.cheyette_2f.model import TwoFactor
from riskbatch.models.cheyette_2f.parameters import TwoFactorParameters
from riskbatch.models.cheyette_2f.targets import Targets
from riskbatch.models.cheyette_2f.unknowns import REVERSION_UNIT, Unknowns
from riskbatch.models.contract import CalibrationNoise, Exposure, Fit, SpreadFit
from riskbatch.models.stochastic_volatility.variance import MeanRevertingVariance
from riskbatch.numerics.arrays import Ints

_PIECE_YEARS = np.array([1 / 12, 0.25, 0.5, 1, 2, 3, 5, 7, 10, 15, 20, 30, 50])  # each moves to the nearest expiry
_GROUP_YEARS = (0.15, 0.6, 1.5, 3.5, 7.5, 16.0)  # the pieces between two of these share all but σ₁
_WHOLE_CUBE = 260  # smiles, against which the penalties are weighed
_HELD = 1e4  # the pull on a parameter that must not move


def _model(settings: TwoFactorParameters, as_of: int, ends: Ints, horizon: int, last_maturity: int) -> TwoFactor:
    """With the values that the job gives. The rest are 0."""
    first, second, correlations, skews, epsilons = (
        by_piece(each or 0.0, as_of, ends)
        for each in (
            settings.volatility,
            settings.second_volatility,
            settings.factor_correlation,
            settings.skew,
            settings.vol_of_variance,
        )
    )
    speeds = [
        each if isinstance(each, float) else 0.0 for each in (settings.mean_reversion, settings.second_mean_reversion)
    ]
    is_stochastic = settings.vol_of_variance != 0
    return TwoFactor(
        as_of,
        max(horizon + 31, int(ends[-1])),
        speeds[0],
        ends,
        first,
        skews,
        LocalRates(0 * first, 0 * first, False),
        variance=MeanRevertingVariance(settings.variance_reversion) if is_stochastic else None,
        vols_of_variance=epsilons if is_stochastic else None,
        steps_per_year=settings.steps_per_year,
        far_bond=far_bond(as_of, last_maturity),
        second_mean_reversion=speeds[1],
        second_volatilities=second,
        factor_correlations=correlations,
        local_tenor=settings.local_tenor.years,
    )


def _given(settings: TwoFactorParameters, market: Market, scope: Exposure, base: TwoFactor | None) -> TwoFactor:
    as_of, names = (
        base.as_of if base else market.as_of,
        ("volatility", "second_volatility", "factor_correlation", "skew", "vol_of_variance"),
    )
    model = _model(
        settings, as_of, piece_ends(as_of, *(getattr(settings, name) for name in names)), scope.end, scope.end
    )
    model = replace(model, ceiling=settings.volatility_ceiling or CEILING * float(model.directions.volatilities.max()))
    return model if base is None or market.as_of == as_of else model.on_later_date(market.as_of, base)


def _horizon(market: Market, index: str) -> int:
    return int(market.curves.projection(index).dates[-1]) + 3650


def _nodes(settings: TwoFactorParameters, market: Market, index: str, is_quoted: bool) -> tuple[Index, list[Node]]:
    if is_quoted and (quoted := market.correlations(index)) is not None:
        return quoted.quotes.index, quoted_nodes(quoted, market.as_of)
    decay = cast(float, settings.with_assumed_correlation().correlation.decay)
    return market.indices[index], assumed_nodes(market.indices[index], market.as_of, decay)


def _targets(settings: TwoFactorParameters, market: Market, index: str, is_quoted: bool, shift: float = 0.0) -> Targets:
    smiles = SmileOptions.around_the_money(market, settings.quoted_rates(market, index))
    if settings.is_one_factor or not (is_quoted or surface_for(index, market.cubes)):
        return Targets.of(smiles, None)
    conventions, nodes = _nodes(settings, market, index, is_quoted)
    last_expiry = smiles.expiry_dates(market.as_of).max() + 31
    nodes = [node for n, node in enumerate(nodes) if node.quote or node.expiry <= last_expiry or not n]
    nodes = shifted(nodes, shift) if shift and is_quoted else nodes
    return Targets.of(
        smiles, SpreadOptions.of(market, conventions, nodes, max(_horizon(market, index), market.as_of + 4100))
    )


def _start(settings: TwoFactorParameters, market: Market, index: str, targets: Targets) -> TwoFactor:
    as_of, options = market.as_of, targets.smiles.options
    times = np.unique(targets.options.times)
    nearest = np.abs(np.log(times / _PIECE_YEARS[:, None])).argmin(axis=1)
    ends = as_of + np.round(365 * times[np.union1d(nearest, len(times) - 1)]).astype(np.int64)
    return _model(
        settings,
        as_of,
        ends,
        _horizon(market, index),
        min(int(options.annuity.maturities.max()), _horizon(market, index)),
    )


def _unknowns(settings: TwoFactorParameters, targets: Targets, start: TwoFactor) -> Unknowns:
    ends, has_second = years(start.expiries - start.as_of), not settings.is_one_factor
    groups = np.unique(np.searchsorted(_GROUP_YEARS, ends), return_inverse=True)[1]
    is_free = {
        "volatility": True,
        "second_volatility": has_second,
        "factor_correlation": has_second,
        "skew": settings.skew is None,
        "vol_of_variance": settings.vol_of_variance is None,
        "mean_reversion": settings.mean_reversion == "fit",
        "second_mean_reversion": has_second and settings.second_mean_reversion == "fit",
    }
    last, ceiling = ends[np.append(np.diff(groups) > 0, True)], ceiling_multiple(targets.smiles, start.as_of)
    highest = highest_vols_of_variance(ceiling, settings.variance_reversion, 0.5, last)
    unit = 1.1 * float(np.median(targets.smiles.options.volatilities))
    return Unknowns(
        tuple(name for name in is_free if is_free[name]),
        unit,
        ends,
        groups,
        highest,
        settings.variance_reversion,
        (len(targets.smiles.options) / _WHOLE_CUBE) ** 0.5,
        ceiling,
    )


def _parameters(model: TwoFactor) -> Parameters:
    starts = np.append(0.0, years(model.expiries[:-1] - model.as_of))
    pieces = {
        "volatility": model.volatilities,
        "second_volatility": model.second_volatilities,
        "factor_correlation": model.factor_correlations,
        "skew": model.skews,
        "vol_of_variance": model.vols_of_variance,
    }
    return {name: (starts, values) for name, values in pieces.items() if values is not None} | constants(
        mean_reversion=model.mean_reversion,
        second_mean_reversion=model.second_mean_reversion,
        volatility_ceiling=model.ceiling,
    )


@dataclass(frozen=True)
class _Record:
    targets: Targets
    start: TwoFactor
    unknowns: Unknowns
    solution: Solution
    is_quoted: bool

    def _with_reversion_held(self, problem: Problem, shift: float) -> tuple[Problem, Solution]:
        """Away from where it was fitted."""
        x, place = self.solution.x.copy(), self.unknowns.places("mean_reversion").start
        x[place] += shift / REVERSION_UNIT
        row = _HELD * (np.arange(len(x)) == place)
        held = replace(problem, penalty=np.vstack([problem.penalty, row]))
        misses = np.append(self.solution.misses, row @ x)
        return held, replace(self.solution, x=x, misses=misses, response=held.response(x, self.solution.ratio))

    def bumped(self, settings: TwoFactorParameters, market: Market, index: str) -> TwoFactor:
        targets = _targets(settings, market, index, self.is_quoted, settings._decay_shift)
        start, solution = _start(settings, market, index, targets), self.solution
        problem = self.unknowns.problem(replace(targets, weights=self.targets.weights), start)
        if (
            targets.spreads
            and self.targets.spreads
            and targets.spreads.has_other_correlations_than(self.targets.spreads)
        ):
            x = problem.restored_afresh(solution.x, solution.ratio, solution.misses)
            solution = replace(solution, x=x, response=problem.response(x, solution.ratio))
        if settings._reversion_shift:
            problem, solution = self._with_reversion_held(problem, settings._reversion_shift)
        return self.unknowns.applied_to(start, follow_bump(problem, solution))

    def on_later_date(self, settings: TwoFactorParameters, market: Market, index: str, base: TwoFactor) -> TwoFactor:
        """The same options and time steps, seen from a later market. Those that have expired drop out."""
        start, smiles, spreads = self.start.on_later_date(market.as_of, base), self.targets.smiles, self.targets.spreads
        live = np.flatnonzero(smiles.options.rates.fixing > market.as_of)
        if not len(live):
            return self.unknowns.applied_to(start, self.solution.x)
        later = SmileOptions(
            options_on(market, smiles.options.rates.take(live), offsets=smiles.offsets[live]), smiles.weights[live]
        )
        rows = np.flatnonzero(spreads.expiries > market.as_of) if spreads else live[:0]
        if spreads and len(rows):
            nodes, quoted = [spreads.nodes[row] for row in rows], market.correlations(index) if self.is_quoted else None
            nodes = shifted([_on_surface(node, quoted) for node in nodes], settings._decay_shift) if quoted else nodes
            spreads = SpreadOptions.of(
                market, market.indices[spreads.long.rates.index], nodes, int(spreads.ends.max()) + 31
            )
        live = np.append(live, len(smiles.options) + rows)
        targets = replace(Targets.of(later, spreads if len(rows) else None), weights=self.targets.weights[live])
        return self.unknowns.applied_to(
            start, follow_date(self.unknowns.problem(targets, start), self.solution, live, False)
        )


def _on_surface(node: Node, quoted: Correlations) -> Node:
    if node.pair not in quoted.quotes.pairs:
        return node
    return node._replace(correlation=float(quoted.at(node.pair, np.array([node.expiry]), np.array([node.offset]))[0]))


def _fitted(settings: TwoFactorParameters, market: Market, index: str, is_quoted: bool) -> TwoFactor:
    """Raises PricingError if it is nowhere near a quoted correlation."""
    targets = _targets(settings, market, index, is_quoted, settings._decay_shift)
    start, count = _start(settings, market, index, targets), len(targets.smiles.options)
    unknowns = _unknowns(settings, targets, start)
    solution = fit_corrected(unknowns.problem(targets, start), settings.calibration_paths)
    model = replace(unknowns.applied_to(start, solution.x), family=solution.x.tobytes())
    fit = targets.smiles.report(solution.volatilities[:count], _parameters(model), solution.formula[:count])
    if is_quoted and targets.spreads is not None:
        fit = fit.followed_by(targets.spreads.report(solution.volatilities[count:, 0], solution.formula[count:, 0]))
    if targets.spreads is None:
        fit = replace(
            fit, spreads=SpreadFit("with no swaption quotes, the model's two factors cannot be given a correlation")
        )
    doubt = CalibrationNoise(tuple(unknowns.applied_to(model, x) for x in solution.twins), solution.risk_share)
    return replace(model, report=fit, doubt=doubt, record=_Record(targets, start, unknowns, solution, is_quoted))


def calibrate(settings: TwoFactorParameters, market: Market, scope: Exposure, base: TwoFactor | None) -> TwoFactor:
    if settings.volatility is not None:
        return _given(settings, market, scope, base)
    if base is not None:
        record, index = cast(_Record, base.record), scope.index
        is_later = market.as_of > base.as_of
        model = (
            record.on_later_date(settings, market, index, base) if is_later else record.bumped(settings, market, index)
        )
        return replace(model, family=base.family)
    if not settings.reads_correlations or market.correlations(scope.index) is None:
        return _fitted(settings, market, scope.index, False)
    try:
        return _fitted(settings, market, scope.index, True)
    except PricingError as error:
        model = _fitted(settings, market, scope.index, False)
        return replace(model, report=SpreadRecord(refusal=str(error)).added_to(cast(Fit, model.report)))
