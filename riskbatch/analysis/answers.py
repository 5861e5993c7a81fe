"""This module answers one query from one store, or from the stores of many days."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import pandas as pd

from riskbatch.analysis.attribution.tables import attribution_table
from riskbatch.analysis.caveat_tables import caveats_of, with_caveats
from riskbatch.analysis.caveats import Caveat
from riskbatch.analysis.output_queries import analytics_table, cash_flow_tables, output_caveats
from riskbatch.analysis.profit_and_loss import scenario_pnl, value_at_risk
from riskbatch.analysis.query import Query
from riskbatch.analysis.selection import NothingChosen
from riskbatch.errors import InputError
from riskbatch.labels import PRIMARY
from riskbatch.storage.location import Location
from riskbatch.storage.reading import by_date, checked_attributes, open_results
from riskbatch.storage.schema import ATTRIBUTION

Topic = Literal["measures", "pnl", "var", "cash_flows", "analytics", "doubts"]


class Answer(NamedTuple):
    table: pd.DataFrame
    leading: str | None  # the column to rank by
    caveats: list[Caveat]
    notes: Sequence[str] = ()

    def ranked(self, top: int | None) -> "Answer":
        """Keep the `top` rows that are largest in absolute value, or the first rows if no column leads."""
        if top is None or self.leading is None:
            return self._replace(table=self.table[:top])
        return self._replace(table=self.table.sort_values(self.leading, key=abs, ascending=False, kind="stable")[:top])


@dataclass(frozen=True)
class QueryRequest:
    """A request is a query and its topic. If the query names no scenarios, the topic chooses them."""

    query: Query
    topic: Topic = "measures"
    level: float = 0.99
    window: tuple[str | None, str | None] = (None, None)

    def _scenarios(self, query: Query) -> Sequence[str]:
        if self.topic != "var":
            return ["*" if self.topic == "pnl" else "base"]
        if not len(history := query.results.scenario.values[query.results.sweep.values == "history"]):
            raise InputError.at(query.store, "it has no sweep named history; choose the scenarios with --scenario")
        return list(history)

    def _of_a_run(self, query: Query) -> tuple[pd.DataFrame, str | None, pd.DataFrame | None]:
        """Return a run's table, the column to rank it by, and its caveat rows."""
        query = replace(query, scenarios=query.scenarios or self._scenarios(query))
        match self.topic:
            case "doubts":
                return query.caveats(), None, None
            case "analytics":
                return analytics_table(query), "clean", output_caveats(query)
            case "cash_flows":
                table, caveats = cash_flow_tables(query, *self.window)
                return table, "expected", caveats
            case "measures":
                return query.table(), query.measures[0], query.caveats()
        table = scenario_pnl(query) if self.topic == "pnl" else value_at_risk(query, self.level)
        return table, self.topic, replace(query, scenarios=["base", *query.scenarios]).caveats()

    def _of_an_attribution(self, query: Query) -> tuple[pd.DataFrame, str | None, pd.DataFrame | None]:
        if (
            self.topic not in ("measures", "doubts")
            or query.scenarios
            or [*query.measures, *query.models] != ["pv", PRIMARY]
        ):
            raise InputError.at(
                query.store, "this is an attribution, which takes only filters of trades, --by and --top"
            )
        table, rows = attribution_table(open_results(query.store), query.selection, query.by)
        return (rows, None, None) if self.topic == "doubts" else (table, "change", rows)

    def _answer(self, query: Query) -> Answer:
        attributes = checked_attributes(Location.of(query.store), query.allow_incomplete)
        is_attribution = attributes.get("kind") == ATTRIBUTION
        table, leading, rows = (self._of_an_attribution if is_attribution else self._of_a_run)(query)
        if rows is None:
            return Answer(table, leading, [])
        is_summed = query.by is not None and "trade" not in table
        if is_summed:
            table = with_caveats(table, rows)
        return Answer(table, leading, caveats_of(rows), attributes["notes"] if is_attribution else ())

    def answer(self, stores: Sequence[str]) -> Answer:
        """Answer the query from these stores.

        With several stores, the table gains a column of their dates, and a filter need match in only one of them.
        """
        if len(stores) == 1:
            return self._answer(replace(self.query, store=stores[0]))
        answers, misses = dict[str, Answer](), list[dict[tuple[str, str], InputError]]()
        for date, location in by_date(stores, self.query.allow_incomplete).items():
            misses.append({})
            with suppress(NothingChosen):
                answers[date] = self._answer(replace(self.query, store=location.url, unmatched=misses[-1]))
        if everywhere := [error for key, error in misses[-1].items() if all(key in unmatched for unmatched in misses)]:
            raise everywhere[0]
        if not answers:
            raise InputError.at(stores[-1], "in none of these stores does a trade pass all the filters")
        column = "as_of" if self.topic == "cash_flows" else "date"
        table = pd.concat({date: answer.table for date, answer in answers.items()}, names=[column]).reset_index(column)
        table = table.fillna({"status": "ok", "message": ""})  # a day with every value has neither column
        caveats = [
            caveat._replace(kind=f"{caveat.kind} on {date}")
            for date, answer in answers.items()
            for caveat in answer.caveats
        ]
        return Answer(table.reset_index(drop=True), next(iter(answers.values())).leading, caveats)
