"""This module fits the drivers of either Markov-functional model.

They are fitted as an LMM's. Simulation then finds each option's volatility in the model over that in the LMM's
formula, and they are fitted again with those ratios. A bump simulates its own, as a scenario does.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import numpy as np

from riskbatch.errors import PricingError
from riskbatch.market.market import Market
from riskbatch.market.stack import MarketStack
from riskbatch.models.calibration.spread_options import SpreadRecord
from riskbatch.models.contract import CalibrationBasket
from riskbatch.models.lmm.calibration import Corrections, Targets
from riskbatch.models.lmm.correlation_fit import (
    CorrelationFit,
    fits_quotes,
    followed,
    reference_settings,
    with_shifted_decay,
)
from riskbatch.models.lmm.holding import with_swaptions_of
from riskbatch.models.lmm.model import Lmm
from riskbatch.models.lmm.parameters import ForwardRateParameters
from riskbatch.models.lmm.rescaled_paths import RescaledResponse
from riskbatch.models.lmm.response import LmmResponse
from riskbatch.models.markov_functional.drivers_fit import DriversFit
from riskbatch.models.markov_functional.model import Functional
from riskbatch.numerics.arrays import Floats

Built = TypeVar("Built", bound=Functional)
Settings = TypeVar("Settings", bound=ForwardRateParameters)

_SETTLED, MOST_ROUNDS = 3e-3, 6  # the first is relative, and about the noise of a simulated volatility


def has_settled(ratios: Floats, before: Floats | float) -> bool:
    """Return whether another round of simulation would move these ratios by less than their noise.

    Their logarithms grow with the variance, which the next fit moves by twice their own last change.
    """
    return bool(np.max(np.abs(2 * np.log(ratios) * np.log(ratios / before))) < _SETTLED)


@dataclass(frozen=True)
class _Fit(Generic[Settings, Built]):
    market: Market
    scope: CalibrationBasket
    base: Built | None
    build: Callable[[Settings, Lmm, Built | None], Built]
    first: Lmm | None

    @property
    def _is_later(self) -> bool:
        """A later day keeps the base's ratios, since its own would come from other paths."""
        return self.base is not None and self.base.lmm.grid.as_of != self.market.as_of

    def _corrected(
        self, settings: Settings, drivers: DriversFit, model: Built, correlated: Callable[[Lmm], Lmm]
    ) -> tuple[Built, Floats]:
        """Return the model after its rounds of simulation, and its ratios' errors. A bump takes its base's count."""
        before: Floats | float = 1.0
        paths = (self.base.paths if self.base else 0) or model.paths_to_calibrate(self.market)
        for rounds in range(1, MOST_ROUNDS + 1):
            _, ratios, errors = model.simulated_ratios(self.market, paths)
            corrections = Corrections.of(drivers.targets, ratios)
            model = self.build(settings, correlated(drivers.corrected(corrections)), self.base)
            model = replace(
                model, corrections=corrections, rounds=rounds, paths=paths, uncorrected=drivers.first.solution
            )
            if rounds == self.base.rounds if self.base else has_settled(ratios, before):
                return model, errors
            before = ratios
        raise PricingError("its swaptions do not settle in simulation; set a nearer horizon, or a displacement")

    def _with_twin(
        self, settings: Settings, drivers: DriversFit, model: Built, errors: Floats, correlated: Callable[[Lmm], Lmm]
    ) -> Built:
        if self.base is not None or model.corrections is None:
            return model
        corrections = replace(model.corrections, ratios=model.corrections.ratios + errors)
        return model.with_twin(self.build(settings, correlated(drivers.corrected(corrections)), model), errors)

    def drivers(self, settings: Settings) -> DriversFit:
        return DriversFit.of(settings, self.market, self.scope, self.base.first_drivers if self.base else self.first)

    def _first(self, drivers: DriversFit) -> tuple[Lmm, bool]:
        """Return the drivers before any simulation, and whether simulation is to correct them."""
        lmm = drivers.corrected(self.base.corrections if self.base and self._is_later else None)
        return lmm, lmm.strip.target != "caplets" and not self._is_later

    def at_given_correlation(self, settings: Settings) -> Built:
        lmm, corrects = self._first(drivers := self.drivers(settings))
        model = self.build(settings, lmm, self.base)
        if not corrects:
            return model
        model, errors = self._corrected(settings, drivers, model, lambda lmm: lmm)
        return self._with_twin(settings, drivers, model, errors, lambda lmm: lmm)

    def at_quoted_correlation(self, quoted: Settings) -> Built:
        settings, base = reference_settings(quoted), self.base
        reference, corrects = self._first(drivers := self.drivers(settings))
        if base is not None and base.spreads is not None:
            record = followed_record = base.spreads

            def follow(lmm: Lmm) -> Lmm:
                nonlocal record
                lmm, record = followed(quoted, self.market, lmm, followed_record)
                return lmm

            model = self.build(settings, follow(reference), base)
            model = self._corrected(settings, drivers, model, follow)[0] if corrects else model
            return replace(model, spreads=record)
        fit = CorrelationFit.of(quoted, self.market, reference)
        ratios, errors = fit.simulated(self.build(settings, fit.model, None))

        def refit(lmm: Lmm) -> Lmm:
            nonlocal fit
            fit = fit.corrected(ratios, lmm)
            return fit.model

        model = self.build(settings, refit(reference), None)
        if corrects:
            model, swaption_errors = self._corrected(settings, drivers, model, refit)
            model = self._with_twin(
                settings, drivers, model, swaption_errors, lambda lmm: fit.corrected(ratios, lmm).model
            )
        twin = self.build(settings, fit.corrected(ratios * (1 - errors)).model, model)
        return replace(model, spreads=fit.record(ratios)).with_twin(twin, errors[np.isfinite(ratios)])

    def shifted(self, settings: Settings, model: Built, shift: Callable[[Lmm], Lmm]) -> Built:
        """Return the model with its drivers' decay shifted. Its own swaptions are held, not just those of their LMM."""

        def built(like: Built, lmm: Lmm) -> Built:
            kept = {name: getattr(like, name) for name in ("spreads", "corrections", "rounds", "paths", "uncorrected")}
            return replace(self.build(settings, lmm, like), **kept)

        moved = built(model, shifted := shift(model.lmm))
        if model.lmm.strip.target == "caplets":
            return model.each_twin(lambda each: moved if each is model else built(each, shift(each.lmm)))
        # These leave noise of under 0.04% of a long swaption in its `corr`.
        paths = 2 * (model.paths or model.paths_to_calibrate(self.market))
        gaps = np.divide(*(each.simulated_ratios(self.market, paths)[1] for each in (moved, model)))
        targets = Targets.of(self.market, model.lmm.strip, model.lmm.correlation)
        ratios = Corrections.of(targets, gaps).on(targets)

        def held(like: Built) -> Built:
            lmm = shifted if like is model else shift(like.lmm)
            return built(like, with_swaptions_of(lmm, like.lmm, self.market, ratios))

        return model.each_twin(held)


def calibrate_on_lmm(
    settings: Settings,
    market: Market,
    scope: CalibrationBasket,
    base: Built | None,
    build: Callable[[Settings, Lmm, Built | None], Built],
    first: Lmm | None = None,
) -> Built:
    """Fit the drivers as an LMM, and return the model that `build` makes of them.

    `build` takes the drivers, and a model whose discrete choices it must keep. A scenario's fit starts from `first`.
    """
    fit, (unshifted, shift), refusal = _Fit(market, scope, base, build, first), settings.without_decay_shift(), None
    if fits_quotes(settings, market, scope, base):
        try:
            model, own = fit.at_quoted_correlation(unshifted), reference_settings(unshifted)
            return fit.shifted(own, model, lambda lmm: with_shifted_decay(lmm, shift, market)) if shift else model
        except PricingError as error:
            if base is not None:
                raise
            refusal = SpreadRecord(refusal=str(error))
    model, own = (
        fit.at_given_correlation(unshifted.with_assumed_correlation()),
        settings.with_assumed_correlation(),
    )

    if shift:
        refitted = fit.drivers(own).corrected(model.corrections)
        model = fit.shifted(own, model, lambda lmm: with_swaptions_of(refitted, lmm, market))
    return replace(model, spreads=refusal)


def respond(settings: ForwardRateParameters, ladder: MarketStack, origin: Functional) -> RescaledResponse:
    """Return the response to a ladder, in which the rates' volatilities move as those of the drivers' LMM do."""
    lmm = replace(origin.lmm, spreads=origin.spreads)
    changes = LmmResponse.of(ladder, lmm, settings).changes
    return RescaledResponse(origin, lmm.grid, origin.terminal, lmm.strip.durations, changes)
