"""`cheyette_2f` is calibrated to a trade's own options, from the shape that the whole surface gives its factors.

Two factors have too few parameters to hold each swaption of a surface, so every change to one fit would move all the
prices. Here the level, the skew and ε are fitted in time to the trade's own smiles, as for `cheyette_sv`. For a spread
those are the smiles of its two rates, and the factors' relative size and correlation also match its own options.
"""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from riskbatch.errors import PricingError
from riskbatch.market.conventions.dates import years
from riskbatch.market.market import Market
from riskbatch.market.volatility.correlations import Correlations
from riskbatch.models.calibration.corrected_fit import SmileProblem, Solution, fit_corrected, follow_bump, follow_date
from riskbatch.models.calibration.options import options_on
from riskbatch.models.calibration.reporting import Parameters, constants
from riskbatch.models.calibration.smile_options import SmileOptions
from riskbatch.models.calibration.spread_options import Node, SpreadOptions, SpreadRecord, shifted
from riskbatch.models.cheyette.calibration import COSTS, ceiling_multiple, highest_vols_of_variance, smile_groups
from riskbatch.models.cheyette.scopes import latest_end
from riskbatch.models.cheyette_2f.formula import Formula
from riskbatch.models.cheyette_2f.given import blank_model, given_model
from riskbatch.models.cheyette_2f.model import TwoFactor
from riskbatch.models.cheyette_2f.own_options import own_targets
from riskbatch.models.cheyette_2f.parameters import TwoFactorParameters
from riskbatch.models.cheyette_2f.shape import TwoFactorShape, fit_shape, market_horizon, piece_ends
from riskbatch.models.cheyette_2f.targets import TwoFactorTargets
from riskbatch.models.cheyette_2f.unknowns import TwoFactorUnknowns, Unknown
from riskbatch.models.contract import CalibrationBasket, CalibrationNoise, Fit, SpreadFit
from riskbatch.numerics.arrays import Floats

# One skew and one ε cannot follow two rates' smiles, and would zigzag in trying.
_SPREAD_COSTS = (COSTS[0], (0.1, 0.003), (0.06, 0.003))
_FACTOR_COSTS = (0.15, 0.05)  # of σ₂ / σ₁ and of ρ, as in `Unknown`


@dataclass(frozen=True)
class SetUp:
    targets: TwoFactorTargets
    start: TwoFactor
    unknowns: TwoFactorUnknowns

    @classmethod
    def of(
        cls, settings: TwoFactorParameters, market: Market, scope: CalibrationBasket, shape: TwoFactorShape
    ) -> "SetUp":
        targets, as_of = own_targets(settings, market, scope, shape), market.as_of
        options, horizon = targets.smiles.options, latest_end(scope) or market_horizon(market, scope.index)
        has_trade = scope.expiries or targets.spreads
        ends = np.unique(targets.smiles.expiry_dates(as_of)) if has_trade else piece_ends(as_of, options.times)
        blank = blank_model(settings, as_of, ends, horizon, min(int(options.annuity.maturities.max()), horizon))
        pieces, groups = np.arange(len(ends)), smile_groups(as_of, ends)
        # A whole surface cannot be matched, and its late pieces would stray to where the formula fails.
        firmness = 1.0 if has_trade else len(options) / len(ends)
        level, skew, epsilon = firmness * np.array(COSTS if targets.spreads is None else _SPREAD_COSTS)
        named = {"volatility": Unknown(pieces, *level)}
        if has_trade and len(options) > len(ends):
            own = groups if targets.spreads is None else pieces
            named |= dict.fromkeys(("second_volatility", "factor_correlation"), Unknown(own, *_FACTOR_COSTS))
        if settings.skew is None:
            named["skew"] = Unknown(groups, *skew)
        if settings.vol_of_variance is None:
            named["vol_of_variance"] = Unknown(groups, *epsilon)
        last, ceiling = ends[np.append(np.diff(groups) > 0, True)], ceiling_multiple(targets.smiles, as_of)
        highest = highest_vols_of_variance(ceiling, settings.variance_reversion, 0.5, years(last - as_of))
        return cls(targets, shape.on_pieces_of(blank), TwoFactorUnknowns(named, highest, ceiling))

    def model(self, x: Floats) -> TwoFactor:
        return self.unknowns.bounded(self.start, x)

    @property
    def problem(self) -> SmileProblem:
        start, unknowns = self.start, self.unknowns
        formula = Formula(self.targets, start, start.variance.reversion if start.variance else 1.0)

        def volatilities(trials: Floats) -> Floats:
            return formula.volatilities(unknowns.applied_to(start, trials))

        return SmileProblem(self.targets, start.as_of, volatilities, self.model, unknowns.penalty, unknowns.usual)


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
class TwoFactorRecord:
    shape: TwoFactorShape
    set_up: SetUp
    solution: Solution

    def followed(self, settings: TwoFactorParameters, market: Market, scope: CalibrationBasket) -> "TwoFactorRecord":
        """Return the fit in a bumped market."""
        shape = fit_shape(settings, market, scope.index, self.shape.is_quoted, self.shape)
        set_up = SetUp.of(settings, market, scope, shape)
        return TwoFactorRecord(shape, set_up, follow_bump(set_up.problem, self.solution))

    def on_later_date(self, settings: TwoFactorParameters, market: Market, index: str, base: TwoFactor) -> TwoFactor:
        """Return the model in a later market, with the same options and time steps. Expired options drop out."""
        earlier = self.set_up.targets
        set_up = replace(self.set_up, start=self.set_up.start.on_later_date(market.as_of, base))
        smiles, spreads = earlier.smiles, earlier.spreads
        live = np.flatnonzero(smiles.options.rates.fixing > market.as_of)
        if not len(live):
            return set_up.model(self.solution.x)
        later = SmileOptions(
            options_on(market, smiles.options.rates.take(live), offsets=smiles.offsets[live]), smiles.weights[live]
        )
        rows = np.flatnonzero(spreads.expiries > market.as_of) if spreads else live[:0]
        if spreads and len(rows):
            nodes = [spreads.nodes[row] for row in rows]
            if self.shape.is_quoted and (quoted := market.correlations(index)) and nodes[0].pair in quoted.quotes.pairs:
                nodes = shifted([_on_surface(node, quoted) for node in nodes], settings._decay_shift)
            spreads = SpreadOptions.of(
                market, market.indices[spreads.long.rates.index], nodes, int(spreads.ends.max()) + 31
            )
        live = np.append(live, len(smiles.options) + rows)
        targets = replace(TwoFactorTargets.of(later, spreads if len(rows) else None), weights=earlier.weights[live])
        return set_up.model(follow_date(replace(set_up, targets=targets).problem, self.solution, live, False))


def _on_surface(node: Node, quoted: Correlations) -> Node:
    return node._replace(correlation=float(quoted.at(node.pair, np.array([node.expiry]), np.array([node.offset]))[0]))


def _fitted(settings: TwoFactorParameters, market: Market, scope: CalibrationBasket, is_quoted: bool) -> TwoFactor:
    """Return the fitted model, or raise PricingError if it is nowhere near a quoted correlation."""
    shape = fit_shape(settings, market, scope.index, is_quoted, None)
    set_up = SetUp.of(settings, market, scope, shape)
    solution, targets = fit_corrected(set_up.problem, settings.calibration_paths), set_up.targets
    family, count = solution.x.tobytes(), len(targets.smiles.options)
    model, *twins = (replace(set_up.model(x), family=family) for x in (solution.x, *solution.twins))
    fit = solution.report(targets.smiles, _parameters(model))
    if is_quoted and targets.spreads is not None:
        fit = fit.followed_by(targets.spreads.report(solution.volatilities[count:, 0], solution.formula[count:, 0]))
    if not shape.has_correlation:
        fit = replace(
            fit, spreads=SpreadFit("with no swaption quotes, the model's two factors cannot be given a correlation")
        )
    doubt = CalibrationNoise(tuple(twins), solution.risk_share)
    return replace(model, report=fit, doubt=doubt, record=TwoFactorRecord(shape, set_up, solution))


def calibrate(
    settings: TwoFactorParameters, market: Market, scope: CalibrationBasket, base: TwoFactor | None
) -> TwoFactor:
    if settings.volatility is not None:
        return given_model(settings, market, scope, base)
    if base is not None:
        record = cast(TwoFactorRecord, base.record)
        if market.as_of > base.as_of:
            return replace(record.on_later_date(settings, market, scope.index, base), family=base.family)
        record = record.followed(settings, market, scope)
        return replace(record.set_up.model(record.solution.x), family=base.family)
    if not settings.reads_correlations or market.correlations(scope.index) is None:
        return _fitted(settings, market, scope, False)
    try:
        return _fitted(settings, market, scope, True)
    except PricingError as error:
        model = _fitted(settings, market, scope, False)
        return replace(model, report=SpreadRecord(refusal=str(error)).added_to(cast(Fit, model.report)))
