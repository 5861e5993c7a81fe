"""A history is calibrated one day at a time, and the fits of all its days make one dataset."""

from typing import Any

import numpy as np
import xarray as xr

from riskbatch.engine.valuing.failures import reason
from riskbatch.errors import InputError, PricingError
from riskbatch.job.load import load_job
from riskbatch.market.conventions.dates import iso
from riskbatch.market.market import build_market
from riskbatch.models.contract import CalibrationBasket, Fit, ModelSettings

_VARIABLES = {
    "parameters": ("calibrated parameters", "as in each model's settings"),
    "market": ("the quote's normal volatility", "rate per root year"),
    "error": ("the model's normal volatility less the quote's", "rate per root year"),
    "rms_error": ("root mean square of the errors", "rate per root year"),
    "status": ("ok or failed", ""),
    "message": ("why it failed", ""),
}


def calibrate_day(job: dict[str, Any], index: str, models: dict[str, ModelSettings]) -> list[Fit | str]:
    """Return each model's fit to one day's market, or why it has none."""
    try:
        markets = load_job(job, index).markets
        if not markets:
            raise PricingError(f"the market has no curve for {index}")
        market = build_market(next(iter(markets.values())))
    except Exception as error:
        return [str(error) if isinstance(error, InputError) else reason(error)] * len(models)
    fits: list[Fit | str] = []
    for settings in models.values():
        try:
            fit = settings.calibrate(market, CalibrationBasket(index)).fit(market)
            fits.append(fit or "the model has nothing to calibrate")
        except Exception as error:
            fits.append(reason(error))
    return fits


def _entries(fit: Fit) -> dict[str, dict[str, float]]:
    """Return a fit's parameters, market volatilities and errors, each by label.

    Labels leave out the date, so that they line up from day to day. A smile's strikes are numbered.
    """
    parameters = {
        name if np.ptp(values) == 0 else f"{name}[{time:.3g}]": float(value)
        for name, (times, values) in fit.parameters.items()
        for time, value in zip(np.round(12 * times) / 12, values, strict=True)
    }
    labels: list[str] = []
    for expiry, tenor in zip(fit.expiries, fit.tenors, strict=True):
        label = f"{round(12 * expiry)}M x {tenor:.3g}Y" if expiry > 0.07 else f"{round(52 * expiry)}W x {tenor:.3g}Y"
        repeats = sum(each.split(" #")[0] == label for each in labels[-32:])
        labels.append(f"{label} #{repeats + 1}" if repeats else label)
    by_quote = {"market": fit.market, "error": fit.model - fit.market}
    return {"parameters": parameters} | {name: dict(zip(labels, each, strict=True)) for name, each in by_quote.items()}


def fits_by_day(days: dict[int, list[Fit | str]], models: list[str]) -> xr.Dataset:
    dates, cell = sorted(days), ("date", "model")
    fits = [fit for date in dates for fit in days[date]]
    entries = [_entries(fit) if isinstance(fit, Fit) else {} for fit in fits]
    shape = len(dates), len(models)
    results = xr.Dataset(coords={"date": np.array([iso(date) for date in dates], "datetime64[ns]"), "model": models})
    for name, dim in (("parameters", "parameter"), ("market", "quote"), ("error", "quote")):
        labels = list(dict.fromkeys(label for each in entries for label in each.get(name, ())))
        table = [[each.get(name, {}).get(label, np.nan) for label in labels] for each in entries]
        results[name] = xr.Variable((*cell, dim), np.reshape(table, (*shape, len(labels))))
        results.coords[dim] = np.array(labels, object)
    results["rms_error"] = np.sqrt((results.error**2).mean("quote"))
    messages = np.array([fit if isinstance(fit, str) else "" for fit in fits], object).reshape(shape)
    results["status"], results["message"] = (
        (cell, np.where(messages == "", "ok", "failed").astype(object)),
        (cell, messages),
    )
    results.coords["model"] = np.array(models, object)
    for name, (long_name, units) in _VARIABLES.items():
        results[name].attrs = {"long_name": long_name, "units": units}
    return results
