"""This module loads one of the two runs that an attribution compares: its inputs and its stored prices."""

from dataclasses import dataclass
from functools import cached_property

import xarray as xr

from riskbatch.analysis.caveats import doubts_in
from riskbatch.engine.scheduling.flow_plan import BasePrices
from riskbatch.job.job import Job
from riskbatch.job.stored import stored_job
from riskbatch.market.conventions.dates import iso
from riskbatch.remarks import Doubt
from riskbatch.storage.location import Location
from riskbatch.storage.reading import open_results


@dataclass(frozen=True)
class StoredRun:
    location: Location
    job: Job
    base: xr.Dataset

    @classmethod
    def of(cls, location: Location) -> "StoredRun":
        return cls(location, stored_job(location), open_results(location.url).isel(scenario=0, drop=True))

    @property
    def as_of(self) -> int:
        return self.job.settings.as_of

    def __str__(self) -> str:
        return iso(self.as_of)

    @cached_property
    def numbers(self) -> dict[str, int]:
        return {trade.id: number for number, trade in enumerate(self.job.trades)}

    @cached_property
    def prices(self) -> BasePrices:
        return BasePrices.of(self.job, {name: self.base[name].values for name in ("pv", "status", "message")})

    @cached_property
    def _doubts(self) -> list[str]:
        rows = list(map(list(self.job.models).index, self.job.primary_models))
        return self.base.doubts.values[rows, range(len(rows))].tolist() if "doubts" in self.base else [""] * len(rows)

    def doubts(self, number: int) -> list[Doubt]:
        return list(map(Doubt, doubts_in(self._doubts[number], self.prices.messages[number])))

    @cached_property
    def simulated(self) -> set[int]:
        rows = dict(zip(self.job.models, self.base.method.values, strict=True))
        return {n for n, model in enumerate(self.job.primary_models) if rows[model][n] == "monte_carlo"}
