"""Each bucket of a ladder moves the calibration of `sabr_mr` through the trade's options and through the driver's."""

from dataclasses import replace
from typing import cast

import numpy as np

from riskbatch.market.conventions.dates import years
from riskbatch.market.stack import MarketStack
from riskbatch.models.calibration.minimum import linearised, measured_hessian
from riskbatch.models.calibration.nearby_options import nearby_volatilities
from riskbatch.models.calibration.smile_options import SmileOptions
from riskbatch.models.cheyette.model import Cheyette
from riskbatch.models.cheyette.response import NUDGE, CheyetteResponse, followed
from riskbatch.models.contract import CalibrationBasket
from riskbatch.models.sabr_mr.calibration import SabrRecord, on_driver
from riskbatch.models.sabr_mr.driver_fit import DriverFit, DriverProblem, fit_driver, skews_of
from riskbatch.models.sabr_mr.parameters import SabrMrParameters
from riskbatch.numerics.arrays import Floats

_recent: dict[bytes, Floats] = {}  # every trade's calibration needs the same


def _forwards(ladder: MarketStack, smile: SmileOptions) -> Floats:
    floating, annuity = smile.options.rates.ratio(ladder.curves)
    return floating.today() / annuity.today()


def _driver_moves(settings: SabrMrParameters, ladder: MarketStack, index: str, origin: DriverFit) -> Floats:
    """Return each bucket's change in the driver's parameters, by one Newton step from the origin's."""
    assert origin.solution is not None
    smile, x = origin.smile, origin.solution.x
    forwards, offsets = _forwards(ladder, smile), np.pad(smile.offsets, ((0, 0), (0, 1)))
    read = nearby_volatilities(ladder, smile.options.rates, forwards, offsets).reshape(len(ladder.rows), -1)
    read = np.hstack([read, forwards[ladder.rows] * bool(settings.beta)])
    key = read.tobytes() + repr((settings, origin.parameters)).encode()
    if key not in _recent:
        if len(_recent) > 8:
            _recent.clear()
        problem = DriverProblem.of(settings, ladder.markets[0], index)
        errors, slopes = linearised(problem.residuals, x)
        hessian, moves = measured_hessian(problem.residuals, x), np.zeros((len(read) - 1, len(x)))
        for n in np.flatnonzero((np.abs(read[1:] - read[0]) > 1e-15).any(axis=1)).tolist():
            moved = DriverProblem.of(settings, ladder.markets[n + 1], index)
            own_errors, own_slopes = linearised(moved.residuals, x)
            step = np.linalg.solve(hessian, slopes @ errors - own_slopes @ own_errors)
            moves[n] = np.subtract(moved.parameters(x + step), origin.parameters)
        _recent[key] = moves
    return _recent[key]


def respond(
    settings: SabrMrParameters, ladder: MarketStack, scope: CalibrationBasket, base: Cheyette, origin: Cheyette
) -> CheyetteResponse:
    record, market = cast(SabrRecord, base.calibration), ladder.markets[0]
    driver = fit_driver(settings, market, scope.index, record.driver)
    here = record.followed(*on_driver(settings, market, scope, record.smile, driver.parameters))
    (nudged, amounts), smile, parameters = followed(ladder, here, origin), here.smile, driver.parameters
    columns = list(amounts.T)
    if settings.beta and len(forwards := _forwards(ladder, smile)) > 1:
        skews, ends = skews_of(settings, market, smile), years(origin.expiries - origin.as_of)
        changes = -(skews**2) / settings.beta * (forwards[ladder.rows[1:]] - forwards[ladder.rows[0]])
        columns += list(np.array([np.interp(ends, smile.options.times, each) for each in changes]).T / NUDGE)
        nudged += [replace(origin, skews=origin.skews + each, calibration=None) for each in NUDGE * np.eye(len(ends))]
    if settings.driver is None:
        for name, moves in zip(parameters._fields, _driver_moves(settings, ladder, scope.index, driver).T, strict=True):
            if moves.any() and (
                name in ("kappa", "nu", "rho") or (name == "c" and settings.mean_reversion == "driver")
            ):
                other = parameters._replace(**{name: getattr(parameters, name) + NUDGE})
                nudged.append(here.followed(*on_driver(settings, market, scope, smile, other)).bumped_from(base))
                columns.append(moves / NUDGE)
    return CheyetteResponse(origin, nudged, np.column_stack(columns))
