"""Fitting the drivers of either Markov-functional model."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from riskbatch.market.market import Market
from riskbatch.market.stack import MarketStack
from riskbatch.models.contract import Exposure
from riskbatch.models.lmm.calibration import Corrections, Targets, calibrate, plain_settings
from riskbatch.models.lmm.model import Lmm
from riskbatch.models.lmm.parameters import ForwardRateParameters
from riskbatch.models.lmm.rescaled_paths import RescaledResponse
from riskbatch.models.lmm.response import LmmResponse
from riskbatch.models.markov_functional.model import Functional

Built = TypeVar("Built", bound=Functional)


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
    alike = plain_settings(settings)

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
    return model.with_twin(corrected(model.lmm, Corrections.of(targets, ratios + errors), model), errors)


def respond(
    settings: ForwardRateParameters, ladder: MarketStack, base: Functional, origin: Functional
) -> RescaledResponse:
    """The rates' volatilities move as those of the drivers' LMM do."""
    lmm = origin.lmm
    changes = LmmResponse.of(ladder, base, lmm, settings).changes
    return RescaledResponse(origin, lmm.grid, origin.terminal, lmm.strip.durations, changes)
