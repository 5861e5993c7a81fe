"""How the calibration of `sabr_mr` answers each rung of a ladder: through the trade's options, and the driver's."""

from dataclasses import replace
from typing import cast

import numpy as np

from riskbatch.market.conventions.dates import years
from riskbatch.market.stack import MarketStack
from riskbatch.models.calibration.nearby_options import nearby_volatilities
from riskbatch.models.calibration.smile_options import SmileOptions
from riskbatch.models.cheyette.model import Cheyette
from riskbatch.models.cheyette.response import NUDGE, CheyetteResponse, followed
from riskbatch.models.contract import Exposure
from riskbatch.models.sabr_mr.calibration import SabrRecord, on_driver, own_smile
from riskbatch.models.sabr_mr.driver_fit import DriverFit, driver_smile, fit_driver, skews_of
from riskbatch.models.sabr_mr.parameters import SabrMrParameters
from riskbatch.numerics.arrays import Floats

_recent: dict[bytes, Floats] = {}  # every trade's calibration needs the same


def _forwards(ladder: MarketStack, smile: SmileOptions) -> Floats:
    floating, annuity = smile.options.rates.ratio(ladder.curves)
    return floating.today() / annuity.today()


def _driver_parameters(settings: SabrMrParameters, ladder: MarketStack, index: str, base: DriverFit) -> Floats:
    """By (market, parameter)."""
    smile = driver_smile(settings, ladder.markets[0], index, base.smile)
    forwards, offsets = _forwards(ladder, smile), np.pad(smile.offsets, ((0, 0), (0, 1)))
    read = nearby_volatilities(ladder, smile.options.rates, forwards, offsets).reshape(len(ladder.rows), -1)
    read = np.hstack([read, forwards[ladder.rows] * bool(settings.beta)])
    key = read.tobytes() + repr((settings, base.parameters)).encode()
    if key not in _recent:
        if len(_recent) > 8:
            _recent.clear()
        is_moved = np.append(True, (np.abs(read[1:] - read[0]) > 1e-15).any(axis=1))
        fitted = [
            fit_driver(settings, ladder.markets[n], index, base).parameters for n in np.flatnonzero(is_moved).tolist()
        ]
        _recent[key] = np.array(fitted)[np.where(is_moved, np.cumsum(is_moved) - 1, 0)]
    return _recent[key]


def respond(
    settings: SabrMrParameters, ladder: MarketStack, scope: Exposure, base: Cheyette, origin: Cheyette
) -> CheyetteResponse:
    record, market = cast(SabrRecord, base.calibration), ladder.markets[0]
    smile = own_smile(settings, market, scope, record.smile)
    nudged, amounts = followed(ladder, record, smile, origin)
    columns = list(amounts.T)
    if settings.beta and len(forwards := _forwards(ladder, smile)) > 1:
        skews, ends = skews_of(settings, market, smile), years(origin.expiries - origin.as_of)
        changes = -(skews**2) / settings.beta * (forwards[ladder.rows[1:]] - forwards[ladder.rows[0]])
        columns += list(np.array([np.interp(ends, smile.options.times, each) for each in changes]).T / NUDGE)
        nudged += [replace(origin, skews=origin.skews + each, calibration=None) for each in NUDGE * np.eye(len(ends))]
    if settings.driver is None:
        by_market = _driver_parameters(settings, ladder, scope.index, record.driver)
        own = type(record.driver.parameters)(*by_market[0].tolist())
        for name, moves in zip(own._fields, (by_market[1:] - by_market[0]).T, strict=True):
            if moves.any() and (
                name in ("kappa", "nu", "rho") or (name == "c" and settings.mean_reversion == "driver")
            ):
                driver = replace(record.driver, parameters=own._replace(**{name: getattr(own, name) + NUDGE}))
                nudged.append(on_driver(settings, market, scope, base, driver))
                columns.append(moves / NUDGE)
    return CheyetteResponse(origin, nudged, np.column_stack(columns))
