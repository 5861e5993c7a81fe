"""`markov_functional` fits its forms to the rates' distributions, and its drivers to any target correlations."""

from dataclasses import replace
from functools import partial

import numpy as np

from riskbatch.errors import PricingError
from riskbatch.market.market import Market
from riskbatch.models.contract import CalibrationBasket
from riskbatch.models.lmm.factors import Correlation
from riskbatch.models.lmm.fitting import calibrate as calibrate_lmm
from riskbatch.models.lmm.grid import TenorGrid
from riskbatch.models.lmm.holding import with_swaptions_of
from riskbatch.models.lmm.model import Lmm
from riskbatch.models.lmm.terminal_correlation import (
    BLOCK,
    BLOCKS,
    SEED,
    lmm_correlations,
    matched,
    priced_correlations,
)
from riskbatch.models.markov_functional import marginals
from riskbatch.models.markov_functional.calibration import calibrate_on_lmm
from riskbatch.models.markov_functional.cubics import form_at
from riskbatch.models.markov_functional.drivers import fixings_root
from riskbatch.models.markov_functional.forms import fit_forms
from riskbatch.models.markov_functional.parameters import FunctionalParameters
from riskbatch.models.markov_functional.spot import SpotFunctional
from riskbatch.numerics.arrays import Floats
from riskbatch.numerics.draws import Draws


def _marginals(settings: FunctionalParameters, market: Market, model: SpotFunctional) -> Floats:
    strip, deviations = model.lmm.strip, np.sqrt(np.append(model.variances[1, 0], model.fixing_variances[1:]))
    if settings.marginal == "smile":
        return marginals.market_smile(market, strip, deviations)
    if settings.marginal == "modified_displaced":
        return marginals.modified_displaced(strip, deviations, settings.softness)
    return marginals.displaced(strip, deviations)


def _own_correlations(grid: TenorGrid, correlations: Floats, forms: Floats) -> Floats:
    """Return what `lmm_correlations` measures, in a model whose drivers have these correlations at their fixings."""
    root = fixings_root(grid, correlations)
    scores = root @ Draws(SEED, 0, BLOCKS * BLOCK).normals(np.arange(root.shape[1]))
    return priced_correlations(scores, np.array([form_at(*pair) for pair in zip(forms[1:], scores, strict=True)]))


def _build(
    market: Market, scope: CalibrationBasket, settings: FunctionalParameters, lmm: Lmm, base: SpotFunctional | None
) -> SpotFunctional:
    plain = SpotFunctional(lmm, 0, np.empty(0), settings.marginal == "smile")
    rates, own = _marginals(settings, market, plain), plain.terminal_correlations()

    def fitted(target: Floats | None) -> SpotFunctional:
        model = plain if target is None else replace(plain, lmm=matched(lmm, own, target))
        reached = model.terminal_correlations()
        miss = None if target is None else float(np.abs(reached[: len(target), : len(target)] - target).max())
        return replace(model, forms=fit_forms(lmm.strip, reached, rates), correlation_miss=miss)

    if not settings.match_lmm:
        return fitted(None if settings.terminal_correlations is None else np.array(settings.terminal_correlations))
    other = lmm
    if settings.match_lmm is not True:
        other = calibrate_lmm(
            settings.match_lmm.with_assumed_correlation(), market, scope, base.other if base else None
        )
        plain = replace(plain, other=other)
        if (quoted := lmm.correlation).starts:
            correlation = Correlation.by_piece(other.grid, quoted.shapes, quoted.starts, other.correlation.rank)
            other = with_swaptions_of(replace(other, correlation=correlation), other, market)
    if other.grid.months != lmm.grid.months:
        raise PricingError("the LMM to match has another tenor; give both the same")
    shared = slice(min(lmm.grid.rates, other.grid.rates) - 1)
    wanted = lmm_correlations(other)[shared, shared]
    # A forward measure lowers the drivers' correlations a little, so the target is raised by as much.
    model = fitted(wanted)
    reached = model.terminal_correlations()
    return fitted(wanted + (reached - _own_correlations(lmm.grid, reached, model.forms))[shared, shared])


def calibrate(
    settings: FunctionalParameters,
    market: Market,
    scope: CalibrationBasket,
    base: SpotFunctional | None,
    first: Lmm | None = None,
) -> SpotFunctional:
    model = calibrate_on_lmm(settings, market, scope, base, partial(_build, market, scope), first)
    if base is not None:
        return model
    # Two independent fits are √2 standard errors apart.
    again = fit_forms(model.lmm.strip, model.terminal_correlations(), _marginals(settings, market, model), stream=1)
    return model.with_twin(replace(model, forms=model.forms + (again - model.forms) / np.sqrt(2)))
