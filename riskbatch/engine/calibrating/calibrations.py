"""These tasks calibrate a model in the base market, and in each bumped market that moves it."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import cast

import numpy as np

from riskbatch.engine.calibrating.bumped_markets import BumpedMarkets
from riskbatch.engine.calibrating.shocked_markets import Unshocked
from riskbatch.engine.valuing.failures import each_or_together, reason
from riskbatch.errors import PricingError
from riskbatch.market.market import Market
from riskbatch.market.stack import Moves
from riskbatch.models.adjoint import Responds, RespondsNearby, Response
from riskbatch.models.contract import (
    Ability,
    CalibratedSettings,
    CalibrationBasket,
    CalibrationNoise,
    Fit,
    LadderCalibration,
    Model,
    ModelSettings,
    NearbyCalibration,
    Shortcut,
    StartsFromBase,
)
from riskbatch.pricing.adjoint.buckets import Buckets
from riskbatch.scenarios.dependence import Footprint

_USUAL_VOLATILITY = 0.01
_MOVES: dict[str, Moves] = {"delta_ladder": "curves", "vega_ladder": "volatilities", "corr_ladder": "correlations"}


@dataclass(frozen=True)
class Calibration:
    """A calibration holds the base model and those that a bump moves, or why there are none.

    A poor fit is kept for the report.
    """

    name: str
    models: dict[int, Model] = field(default_factory=dict)  # by state
    fit: Fit | None = None
    failure: str | None = None
    noise: CalibrationNoise = CalibrationNoise()  # noqa: RUF009 (it is frozen)
    earlier: Model | None = None  # for theta: the earlier day's model, which this one follows
    ladders: tuple[tuple[Buckets, Response], ...] = ()  # with an adjoint, these replace a model for each bucket


Calibrations = dict[CalibrationBasket, Calibration]


def _check(fit: Fit | None, settings: ModelSettings) -> None:
    """Raise PricingError if the fit misses a quote by more than the model's error limit.

    A limit that the job sets holds for every quote alike. The default one is for a market of usual volatility, so it
    widens with higher volatilities and for quotes of low weight.
    """
    if fit is None or not len(fit.labels):
        return
    misses = np.nan_to_num(np.abs(fit.model - fit.market), nan=np.inf)
    limits = np.full(len(misses), settings.error_limit)
    if isinstance(settings, CalibratedSettings) and settings.unwritten_keys:
        limits *= max(float(fit.market.mean()) / _USUAL_VOLATILITY, 1.0)
        limits /= 1.0 if fit.weights is None else np.maximum(fit.weights, 1e-6)
    worst = int((misses - limits).argmax())
    if misses[worst] > limits[worst]:
        raise PricingError(
            f"the best fit misses the {fit.labels[worst]} by {misses[worst] * 1e4:.1f} bp of "
            f"normal volatility, over the max_calibration_error of {limits[worst] * 1e4:.3g} bp"
        )


def _check_far(fit: Fit | None, base: Fit | None, settings: ModelSettings) -> None:
    """Raise PricingError if the model at an end of a parameter's range no longer fits the quotes that the base does."""
    _check(fit, settings)
    if fit and fit.spreads and fit.spreads.refusal and not (base and base.spreads and base.spreads.refusal):
        raise PricingError(fit.spreads.refusal)


def calibration_name(model: str, scope: CalibrationBasket) -> str:
    """Return the `calibration_id` under which a calibration is stored."""
    described = repr(scope).replace("CalibrationBasket", "Exposure", 1)  # as in the stores of every release
    return f"{model}:{hashlib.sha256(described.encode()).hexdigest()[:12]}"


def _calibrate(
    name: str,
    settings: ModelSettings,
    scope: CalibrationBasket,
    bumped: BumpedMarkets,
    bump_states: list[int],
    start: Model | None = None,
) -> Calibration:
    """Calibrate to one scope in the base market, from `start` if given, and then in the `bump_states` that move it."""
    name = calibration_name(name, scope)
    fit, stage, base = None, "calibration failed", bumped.markets[0]

    def footprint(market: Market) -> Footprint | None:
        reads = settings.reads(base, scope)
        return None if reads is None else Footprint.of_options(market, *reads)

    try:
        if bumped.earlier is not None and Ability.LATER_DATES in settings.abilities:
            earlier = settings.calibrate(bumped.earlier, scope)
            return Calibration(name, {0: settings.calibrate(base, scope, earlier)}, earlier=earlier)
        warm = cast(StartsFromBase, settings)
        models = {0: settings.calibrate(base, scope) if start is None else warm.calibrate_from(base, scope, start)}
        fit = models[0].fit(base)
        _check(fit, settings)
        noise = models[0].noise() if bumped.earlier is None else CalibrationNoise()
        for state in bumped.moved(bump_states, footprint):
            bump = bumped.risks.bumps[state - 1]
            stage = f"calibration failed under the {bump.name} bump"
            bumped_settings, market = bump.applied_to(settings), bumped.markets[state]
            models[state] = (
                bumped_settings.calibrate(market, scope)
                if bump.is_far
                else bumped_settings.calibrate(market, scope, models[0])
            )
            if bump.is_far:
                _check_far(models[state].fit(market), fit, bumped_settings)
    except Exception as error:
        return Calibration(name, {}, fit, f"{stage}: {reason(error)}")
    return Calibration(name, models, fit, noise=noise)


def calibrate(
    name: str, settings: ModelSettings, scopes: Sequence[CalibrationBasket], bumped: BumpedMarkets
) -> Calibrations:
    """Calibrate a model to each scope, in the base market and under every bump.

    A ladder's buckets are taken together where the model can: by its adjoint, or as a stack of nearby markets.
    """
    repriced = bumped.repriced_states(settings)
    singly, by_origin = bumped.split(repriced) if settings.takes_nearby_markets else (repriced, {})
    is_whole = Shortcut.WHOLE_LADDERS in settings.shortcuts
    singly = [state for state in singly if not (is_whole and state in by_origin)]
    calibrations = {scope: _calibrate(name, settings, scope, bumped, singly) for scope in scopes}

    def follow(ladder: list[int], batch: list[CalibrationBasket]) -> None:
        origins = [calibrations[scope].models.get(ladder[0], calibrations[scope].models[0]) for scope in batch]
        stack = bumped.stack.take(ladder)
        nearby = (
            cast(LadderCalibration, settings).calibrate_ladder(stack, batch, origins)
            if is_whole
            else cast(NearbyCalibration, settings).calibrate_nearby(stack, batch, origins)
        )
        for scope, models in zip(batch, nearby, strict=True):
            # With central differences the origin is the base, which keeps its own model.
            calibrations[scope].models.update({ladder[n]: model for n, model in models.items() if ladder[n]})

    def respond(ladder: list[int], batch: list[CalibrationBasket]) -> None:
        moves = _MOVES[bumped.risks.bumps[ladder[1] - 1].ladder]
        stack, answered = replace(bumped.stack.take(ladder), moves=moves), Calibrations()
        for scope in batch:
            calibration = calibrations[scope]
            base, origin = calibration.models[0], calibration.models.get(ladder[0], calibration.models[0])
            response = cast(Responds, settings).respond(stack, scope, base, origin)
            answered[scope] = replace(
                calibration, ladders=(*calibration.ladders, (Buckets.of(ladder, stack), response))
            )
        calibrations.update(answered)

    def fail(scope: CalibrationBasket, why: str) -> None:
        calibrations[scope] = replace(
            calibrations[scope], models={}, failure=f"calibration failed under a ladder's bump: {why}"
        )

    steps = [partial(follow, [origin, *buckets]) for origin, buckets in by_origin.items()]
    for step in steps + [partial(respond, ladder) for ladder in bumped.adjoint_ladders(settings)]:
        each_or_together(step, [scope for scope in calibrations if calibrations[scope].models], fail)
    return calibrations


def for_paths(
    calibration: Calibration, settings: RespondsNearby, bumped: BumpedMarkets, ladders: list[list[int]]
) -> Calibration:
    """Return the calibration with an adjoint's responses in place of the models of these ladders' buckets."""
    models, responses = dict(calibration.models), []
    for ladder in ladders if models else ():
        origin = models.get(ladder[0], models[0])
        response = settings.respond_nearby(origin, [models.pop(bucket, origin) for bucket in ladder[1:]])
        responses.append((Buckets.of(ladder, bumped.stack.take(ladder)), response))
    return replace(calibration, models=models, ladders=tuple(responses))


def calibrate_unshocked(
    name: str, settings: ModelSettings, scopes: Sequence[CalibrationBasket], unshocked: Unshocked
) -> Calibrations:
    return calibrate(name, settings, scopes, unshocked.without_bumps(unshocked.market))


def calibrate_shocked(
    name: str, settings: ModelSettings, scopes: Sequence[CalibrationBasket], bumped: BumpedMarkets, *bases: Calibrations
) -> Calibrations:
    """Calibrate a model to each scope in one scenario's market.

    Each calibration starts from the base scenario's, if `bases` has it. If it then fails, it starts afresh.
    """
    starts, calibrations = {scope: base for batch in bases for scope, base in batch.items()}, Calibrations()
    for scope in scopes:
        if (start := starts.get(scope)) is not None and bumped.is_unshocked:
            calibrations[scope] = start
        elif start is not None and start.models:
            calibrations[scope] = _calibrate(name, settings, scope, bumped, [], start.models[0])
        if scope not in calibrations or calibrations[scope].failure:
            calibrations[scope] = _calibrate(name, settings, scope, bumped, [])
    return calibrations
