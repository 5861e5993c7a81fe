"""This module finds the method by which each model prices each kind of product."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from riskbatch.errors import Unsupported
from riskbatch.job.load import load_job
from riskbatch.market.market_data import MarketData
from riskbatch.models.contract import ModelSettings
from riskbatch.pricing.methods import Method, choose_method
from riskbatch.products.product import Product

_PAY = {"side": "pay"}
_SAMPLES: dict[str, dict[str, Any]] = {
    "swap": {"type": "swap", **_PAY},
    "cap, digital": {"type": "cap"},
    "swaption": {"type": "swaption", **_PAY},
    "CMS": {"type": "cms_cap", "coupon_index": "CMS10Y"},
    "range accrual": {"type": "range_accrual", "range_upper": 0.04, "range_frequency": "3M", **_PAY},
    "Bermudan": {"type": "bermudan", **_PAY},
    "callable exotic": {"type": "inverse_floater", "call_right": "long", **_PAY},
    "TARN, snowball": {"type": "tarn", "target": 0.1, "coupon_index": "EUR-EURIBOR-6M", **_PAY},
    "spread option": {"type": "steepener", "coupon_index": "CMS10Y-CMS2Y", **_PAY},
}


def _method(product: Product, settings: ModelSettings, market: MarketData) -> Method | None:
    try:
        return choose_method(product, settings, market)
    except Unsupported:
        return None


def default_methods(models: Mapping[str, type[ModelSettings]], market: Path) -> dict[str, dict[str, Method | None]]:
    """Return the method that the planner chooses for a sample trade, by model and kind. None is `unsupported`."""
    terms = {"index": "EUR-EURIBOR-6M", "start": "2027-06-17", "end": "2032-06-17", "rate": 0.03, "notional": 1e6}
    portfolio = pd.DataFrame([{"id": name} | terms | row for name, row in _SAMPLES.items()])
    quote = {"type": "correlation", "index": terms["index"], "expiry": "5Y", "tenor": "10Y-2Y", "value": 0.8}
    job = load_job(
        {"as_of": "2026-06-15", "market": [market, pd.DataFrame([quote])], "portfolio": portfolio, "models": "market"}
    )
    products = {trade.id: trade.product for trade in job.trades if isinstance(trade.product, Product)}
    return {
        name: {kind: _method(product, schema(type=name), job.markets["EUR"]) for kind, product in products.items()}
        for name, schema in models.items()
    }
