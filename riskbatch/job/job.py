"""A `Job` holds a run's validated settings, markets, trades and scenarios."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from riskbatch.files.cells import Spelling
from riskbatch.input_file import InputFile
from riskbatch.job.market.markets import MarketSource
from riskbatch.job.schema import JobSettings
from riskbatch.market.conventions.indices import Index
from riskbatch.market.fixings import Fixings
from riskbatch.market.market_data import MarketData
from riskbatch.market.quotes import Quote
from riskbatch.models.contract import ModelSettings
from riskbatch.products.trade import Trade
from riskbatch.scenarios.shocks import Scenario
from riskbatch.scenarios.snapshot import Snapshot


@dataclass(frozen=True)
class Job:
    settings: JobSettings
    models: dict[str, ModelSettings]
    indices: Mapping[str, Index]
    quotes: list[Quote]
    markets: dict[str, MarketData]  # each currency's, and then those that join several for some trade
    fixings: Fixings
    trades: list[Trade]
    fx: dict[str, float]  # to the reporting currency; empty if there is none
    files: list[InputFile]
    notes: list[str]  # these include the guesses
    guesses: list[str]
    scenarios: Sequence[Scenario]
    primary_models: list[str]
    spellings: Sequence[Spelling] = ()  # of each trade's text
    lost_markets: Mapping[str, str] = field(default_factory=dict)  # why a bad quote has left a currency none
    source: MarketSource | None = None  # of the markets that other trades would need

    @cached_property
    def snapshot(self) -> Snapshot:
        return Snapshot(self.indices, self.fixings, self.markets, self.trades, self.lost_markets)

    def with_markets_of(self, trades: Sequence[Trade]) -> "Job":
        """Return the job with any further markets that these trades need."""
        assert self.source is not None
        reading = self.settings.reading(self.indices, [])
        book = self.source.with_markets_of(replace(self.snapshot, trades=trades), reading)
        return replace(self, markets=dict(book.markets), lost_markets=book.lost_markets)

    @property
    def fx_currencies(self) -> list[str]:
        """A job's FX currencies are those that its trades pay, and its reporting currency."""
        paid = {
            name for trade in self.trades if trade.terms for name in (trade.currency, *trade.terms.other_currencies)
        }
        return sorted(paid | {self.settings.reporting_currency or ""} - {""})

    @property
    def only_models(self) -> list[str] | None:
        """The list names the one model for each trade under `primary_only`, and is None otherwise."""
        return self.primary_models if self.settings.primary_only else None

    @property
    def has_risk_everywhere(self) -> bool:
        return self.settings.risk_scenarios == "all" and bool(self.settings.risk)

    def _file_names(self, role: str) -> list[str]:
        return [file.name for file in self.files if file.role == role]

    def resolved(self) -> dict[str, Any]:
        """Return the job's keys with every default filled in, and its files by name alone."""
        settings = self.settings.without_files()
        if settings["correlation_history"] is not None:
            settings["correlation_history"]["history"] = self._file_names("correlation_history")
        settings["indices"] = {
            name: conventions.model_dump(mode="json", exclude_none=True)
            for name, conventions in self.settings.indices.items()
        }
        files = {role: self._file_names(role) for role in ("market", "portfolio", "fixings")}
        models = {
            name: model.model_dump(mode="json", exclude=model.unwritten_keys) for name, model in self.models.items()
        }
        return settings | files | {"models": models}
