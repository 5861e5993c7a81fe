"""A trade's primary model is the one that its book's totals use."""

from collections.abc import Mapping, Sequence

from riskbatch.errors import Place, Problem, Unsupported, suggestion
from riskbatch.files.yaml_file import Document
from riskbatch.labels import PRIMARY
from riskbatch.market.market_data import MarketData
from riskbatch.models.contract import ModelSettings
from riskbatch.pricing.methods import choose_method
from riskbatch.products.booking.fx_types import FX_TYPES
from riskbatch.products.booking.trade_types import TRADE_TYPES
from riskbatch.products.trade import Trade


def _first_to_price(trade: Trade, models: Mapping[str, ModelSettings], market: MarketData | None) -> str:
    for name, settings in models.items() if not isinstance(trade.product, str) and trade.product.legs else ():
        try:
            choose_method(trade.product, settings, market)  # type: ignore[arg-type]
        except Unsupported:
            continue
        return name
    return next(iter(models))


def primary_models(
    trades: Sequence[Trade],
    places: Sequence[Place],
    by_type: Mapping[str, str],
    models: Mapping[str, ModelSettings],
    markets: Mapping[str, MarketData],
    document: Document,
    problems: list[Problem],
) -> list[str]:
    """Choose each trade's model: by its `model` column, its type, the default, or else the first that can price it."""
    if PRIMARY in models:
        problems.append(Problem(document.place("models", PRIMARY), f"models: '{PRIMARY}' names the totals' own model"))
    types = ["default", *TRADE_TYPES, *FX_TYPES]
    for key, name in by_type.items():
        if key not in types:
            problems.append(
                Problem(document.place(PRIMARY, key), f"primary: no type is '{key}'{suggestion(key, types)}")
            )
        if name not in models:
            problems.append(
                Problem(document.place(PRIMARY, key), f"primary: no model is '{name}'{suggestion(name, models)}")
            )
    chosen = []
    for trade, place in zip(trades, places, strict=True):
        in_row = trade.text.get("model")
        if in_row and in_row not in models:
            problems.append(Problem(place.at("model"), f"the job has no model '{in_row}'{suggestion(in_row, models)}"))
        named = in_row or by_type.get(trade.terms.type if trade.terms else "") or by_type.get("default")
        chosen.append(named or _first_to_price(trade, models, markets.get(trade.market)))
    return chosen
