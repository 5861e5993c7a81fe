"""Fitting the drivers of either Markov-functional model, and the noise that simulation leaves in that fit."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from riskbatch.market.market import Market
from riskbatch.models.contract import CalibrationNoise, Exposure
from riskbatch.models.lmm.calibration import Corrections, Targets, calibrate
from riskbatch.models.lmm.model import Lmm
from riskbatch.models.lmm.parameters import ForwardRateParameters
from riskbatch.models.lmm.settings import LmmSettings
from riskbatch.models.markov_functional.model import Functional
from riskbatch.numerics.arrays import Floats

Built = TypeVar("Built", bound=Functional)


def with_twin(model: Built, twin: Built, errors: Floats | float = 0.0) -> Built:
    """`errors` are relative ones in volatilities. A bump keeps them, so they scale a risk figure as they do a price."""
    share = float(np.sqrt(model.doubt.risk_share**2 + np.mean(np.square(errors))))
    return replace(model, doubt=CalibrationNoise((*model.doubt.twins, replace(twin, doubt=CalibrationNoise())), share))


def calibrate_on_lmm(
    settings: ForwardRateParameters,
    market: Market,
    scope: Exposure,
    base: Built | None,
    build: Callable[[Lmm, Built | None], Built],
    first: Lmm | None = None,
) -> Built:
    """Fit the drivers as an LMM's. To swaptions, fit them again for the gap that simulation finds to that LMM.

    `build` takes the drivers, and a model whose discrete choices it must keep. A scenario tries `first` first.
    """
    alike = LmmSettings(**{name: getattr(settings, name) for name in ForwardRateParameters.model_fields})

    def corrected(start: Lmm, corrections: Corrections | None, like: Built | None) -> Built:
        return replace(build(calibrate(alike, market, scope, start, corrections), like), corrections=corrections)

    if base is not None:
        return corrected(base.lmm, base.corrections, base)
    lmm = calibrate(alike, market, scope, first)
    model = build(lmm, None)
    if lmm.strip.target == "caplets":
        return model
    _, ratios, errors = model.simulated_ratios(market)
    targets = Targets.of(market, lmm.strip, lmm.correlation)
    model = corrected(lmm, Corrections.of(targets, ratios), None)
    return with_twin(model, corrected(model.lmm, Corrections.of(targets, ratios + errors), model), errors)
