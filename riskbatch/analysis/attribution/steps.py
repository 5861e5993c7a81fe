"""This module builds the books that lead from one run to the next, each with one more cause applied."""

from collections import ChainMap
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from riskbatch.analysis.attribution.days import StoredRun
from riskbatch.errors import InputError
from riskbatch.job.job import Job
from riskbatch.market.conventions.indices import Index
from riskbatch.market.fixings import Fixings
from riskbatch.market.market_data import MarketData
from riskbatch.market.quotes import SPREAD_KINDS, VOLATILITY_KINDS
from riskbatch.pricing.marking import marked
from riskbatch.products.booking.terms import NO_EVENTS, LifeEvents, Terms
from riskbatch.products.booking.trade_types import BONDS
from riskbatch.products.product import Product
from riskbatch.products.trade import Trade
from riskbatch.scenarios.mixed_markets import mixed_market, with_fixings, with_spots_of
from riskbatch.scenarios.roll import rebuilt, rolled
from riskbatch.scenarios.snapshot import Snapshot

START, EXERCISES, LATER_EVENTS, END = "start", "exercises", "later events", "end"
_HELD = {"curves": (*VOLATILITY_KINDS, *SPREAD_KINDS), "volatilities": SPREAD_KINDS, "correlation": ()}
_LONGEST_THETA = 31  # days


class Step(NamedTuple):
    """A step is a job that prices some trades as they stand once a cause has been applied."""

    name: str
    job: Job


def _job(like: Job, book: Snapshot, primary: Sequence[str], chosen: Collection[int], **keys: Any) -> Job:
    """Return a job for the chosen trades of a book. A trade whose market is lost fails with the reason."""
    keys = {"as_of": book.as_of, "risk": [], "primary_only": True, "reporting_currency": None} | keys
    trades = [book.trades[n] for n in chosen]
    return replace(
        like,
        settings=like.settings.model_copy(update=keys),
        indices=book.indices,
        fixings=book.fixings,
        markets=dict(book.markets),
        trades=[
            replace(trade, product=book.lost_markets[trade.market])
            if trade.market in book.lost_markets and isinstance(trade.product, Product) and trade.product.legs
            else trade
            for trade in trades
        ],
        primary_models=[primary[n] for n in chosen],
    )


def _has_exercise_before(trade: Trade, date: int) -> bool:
    exercise = trade.product.exercise if isinstance(trade.product, Product) else None
    return exercise is not None and exercise.dates[0] < date


def _target_left(trade: Trade) -> float:
    return (trade.product.target_left or 0.0) if isinstance(trade.product, Product) else 0.0


def _as_booked(terms: Terms) -> Terms:
    """Return the terms without what changes from day to day."""
    unmarked = replace(terms, clean_price=None, discount_spread=None, convexity=0.0)
    return replace(unmarked, events=NO_EVENTS, target_paid=None, target_paid_on=None)


def _is_same_bond(first: Terms, second: Terms) -> bool:
    """Return whether two bookings are of one bond, whatever their sizes."""
    rows = [
        {name: value for name, value in terms.booked.items() if name not in ("notional", "position")}
        for terms in (first, second)
        if terms.type in BONDS and isinstance(terms.booked, dict)
    ]
    return len(rows) == 2 and rows[0] == rows[1]


def _differ(aged: Trade, later: Trade) -> bool:
    """Return whether a trade was amended.

    A life event is no amendment. Nor is a bond's new price or spread, or a `target_paid` that has kept up with the
    coupons.
    """
    if aged.terms is None or later.terms is None:
        return aged.terms != later.terms
    first, second = _as_booked(aged.terms), _as_booked(later.terms)
    if first != second or aged.terms.target_paid is later.terms.target_paid is None:
        return first != second
    return later.terms.events.unwound_on is None and abs(_target_left(aged) - _target_left(later)) > 1e-12


def _with_events(book: Snapshot, events: Mapping[int, LifeEvents], booked_on: int) -> Snapshot:
    """Return the book with these events, by trade. A trade whose terms cannot take its events stays as it is."""
    trades = list(book.trades)
    for number, trade_events in events.items():
        if (terms := trades[number].terms) is not None:
            changed = replace(trades[number], terms=replace(terms, events=trade_events))
            (built,) = rebuilt([changed], book.indices, book.fixings, booked_on)
            trades[number] = built if isinstance(built.product, Product) else trades[number]
    return replace(book, trades=trades)


@dataclass(frozen=True)
class RunPair:
    old: StoredRun
    new: StoredRun

    @property
    def days(self) -> int:
        return self.new.as_of - self.old.as_of

    @cached_property
    def events(self) -> dict[int, tuple[LifeEvents, LifeEvents]]:
        """The mapping gives the life events up to each run's date, for each old trade that has any."""
        events = {}
        for number, trade in enumerate(self.old.job.trades):
            later = self.new.job.trades[self.new.numbers[trade.id]] if trade.id in self.new.numbers else trade
            if trade.terms and later.terms and not trade.terms.events == later.terms.events == NO_EVENTS:
                events[number] = trade.terms.events.up_to(self.old.as_of), later.terms.events.up_to(self.new.as_of)
        return events

    @cached_property
    def _exercised(self) -> dict[int, LifeEvents]:
        """Exercises before the later date are applied before any other cause, or time would let the right lapse."""
        return {
            number: before._replace(exercised_on=after.exercised_on, known_on=after.exercised_on)
            for number, (before, after) in self.events.items()
            if before == NO_EVENTS and after.exercised_on is not None and after.exercised_on < self.new.as_of
        }

    @cached_property
    def start(self) -> Snapshot:
        """The starting book is the old book on the old date, with those exercises and no other new event."""
        events = {number: before for number, (before, _) in self.events.items()} | self._exercised
        return _with_events(self.old.job.snapshot, events, self.old.as_of) if events else self.old.job.snapshot

    @cached_property
    def rolled(self) -> Snapshot:
        """The rolled book is the old book and its quotes, moved to the new date."""
        return rolled(self.start, self.days) if self.days else self.start

    @cached_property
    def fixings(self) -> Fixings:
        """The fixings are the new run's, plus any that only the old run has."""
        series = dict(self.new.job.fixings.series)
        for name, (dates, values) in self.old.job.fixings.series.items():
            later, published = series.get(name, (dates[:0], values[:0]))
            known = dates <= self.old.as_of
            merged, first = np.unique(np.append(later, dates[known]), return_index=True)
            series |= {name: (merged, np.append(published, values[known])[first])} if len(merged) else {}
        return Fixings(self.new.as_of, series)

    def _indices(self, first: StoredRun, second: StoredRun) -> Mapping[str, Index]:
        return ChainMap(first.job.indices, second.job.indices)  # type: ignore[arg-type]

    @cached_property
    def aged(self) -> list[Trade]:
        """The aged trades are the old book's on the new date, with the published fixings."""
        return rebuilt(self.start.trades, self.old.job.indices, self.fixings, self.old.as_of)

    @cached_property
    def amended(self) -> set[str]:
        later = {trade.id: trade for trade in self.new.job.trades}
        return {trade.id for trade in self.aged if trade.id in later and _differ(trade, later[trade.id])}

    def _requoted(
        self, trades: Sequence[Trade], indices: Mapping[str, Index], markets: Mapping[str, MarketData]
    ) -> list[Trade]:
        """Return the trades marked on these markets. A bond takes its later price or spread, or else holds its own."""
        quoted = list(trades)
        for number, trade in enumerate(trades):
            if (terms := trade.terms) is not None and terms.type in BONDS:
                later = self.new.job.trades[self.new.numbers[trade.id]] if trade.id in self.new.numbers else None
                terms = replace(terms, clean_price=None)
                if later and later.terms and _is_same_bond(terms, later.terms) and later.terms.events == terms.events:
                    terms = replace(
                        terms, clean_price=later.terms.clean_price, discount_spread=later.terms.discount_spread
                    )
                (quoted[number],) = rebuilt([replace(trade, terms=terms)], indices, self.fixings, self.old.as_of)
        return marked(quoted, markets, indices, self.fixings)

    @cached_property
    def books(self) -> dict[str, Snapshot]:
        """Each book is the old one after a market cause, and those before it, have been applied."""
        fixed, indices = self._book(self.aged, partial(with_fixings, fixings=self.fixings)), self.old.job.indices
        books = {cause: self._book(self.aged, partial(self._mixed, held)) for cause, held in _HELD.items()}
        books["fx"] = books["correlation"]
        for cause in _HELD:  # until then the spots are the earlier day's
            markets = {
                name: with_spots_of(data, self.rolled.markets[name]) for name, data in books[cause].markets.items()
            }
            books[cause] = replace(books[cause], markets=markets)
        # The curves take the later day's convexities at once, so futures do too, and bonds their spreads.
        trades = self._requoted(self.aged, indices, books["correlation"].markets)
        fixed = replace(fixed, trades=marked(self.aged, fixed.markets, indices, self.fixings, holds_spreads=True))
        return {"fixings": fixed} | {cause: replace(book, trades=trades) for cause, book in books.items()}

    def _book(self, trades: Sequence[Trade], market: Callable[[MarketData], MarketData]) -> Snapshot:
        markets, lost = {}, dict(self.rolled.lost_markets)
        for name, data in self.rolled.markets.items():
            try:
                markets[name] = market(data)
            except InputError as error:
                lost[name] = error.problems[0].cause
        return Snapshot(self.old.job.indices, self.fixings, markets, trades, lost)

    @cached_property
    def _new_markets(self) -> dict[str, MarketData]:
        """The new markets are the later run's, with those that only the earlier run's trades need."""
        return self.new.job.with_markets_of(self.old.job.trades).markets

    def _mixed(self, held: Collection[str], data: MarketData) -> MarketData:
        if (new := self._new_markets.get(data.key.name)) is None:
            raise InputError.at(str(self.new.location), f"the run of {self.new} has no {data.key.name} market")
        return mixed_market(data, new, held, self._indices(self.old, self.new), self.fixings)

    def _start(self, live: Sequence[int]) -> Iterator[Step]:
        """Yield the steps that price the old book.

        A simulated trade gets its theta too, which uses the same paths on both dates.
        """
        old, job = self.old, self.old.job
        followed = {n for n in old.simulated if not _has_exercise_before(job.trades[n], self.new.as_of)}
        followed &= set(live) - self._exercised.keys() if 0 < self.days <= _LONGEST_THETA else set()
        bumps = job.settings.bumps.model_copy(update={"theta_days": self.days})
        yield Step(START, _job(job, job.snapshot, job.primary_models, sorted(followed), risk=["theta"], bumps=bumps))
        yield Step(START, _job(job, job.snapshot, job.primary_models, [n for n in live if n not in followed]))

    def _with_new_settings(self, live: Sequence[int]) -> Iterator[Step]:
        """Yield the steps that apply the new run's settings, and then the later life events.

        Other terms may need another model, so a trade that is amended or dropped keeps its old model if it can.
        """
        old, new, indices = self.old.job, self.new.job, self._indices(self.new, self.old)
        primary = [
            new.primary_models[self.new.numbers[trade.id]]
            if trade.id in self.new.numbers and trade.id not in self.amended
            else model
            for trade, model in zip(old.trades, old.primary_models, strict=True)
        ]
        like, events = replace(new, models=old.models | new.models), {}
        aged = rebuilt(self.start.trades, indices, self.fixings, self.old.as_of)
        book = Snapshot(indices, self.fixings, self._new_markets, self._requoted(aged, indices, self._new_markets))
        for number in (number for number in live if number in self.events):
            if (terms := book.trades[number].terms) and terms.events._replace(known_on=0) != self.events[number][1]:
                events[number] = self.events[number][1]
        # The later model may not price the right that an event has taken away.
        before = [old.primary_models[n] if n in events else model for n, model in enumerate(primary)]
        yield Step("settings", _job(like, book, before, live))
        yield Step(LATER_EVENTS, _job(like, _with_events(book, events, self.old.as_of), primary, events))

    def steps(self) -> Iterator[Step]:
        old, new = self.old.job, self.new.job
        live, priced = (np.flatnonzero(np.isfinite(day.prices.values)).tolist() for day in (self.old, self.new))
        under_old_settings = partial(_job, old, primary=old.primary_models, chosen=live)
        yield from self._start(live)
        yield Step(EXERCISES, under_old_settings(self.start, chosen=[n for n in live if n in self._exercised]))
        yield Step("time", under_old_settings(self.rolled))
        converted = [n for n in live if (key := old.trades[n].key) and key.converts]
        for cause, book in self.books.items():
            yield Step(cause, under_old_settings(book, chosen=converted if cause == "fx" else live))
        yield from self._with_new_settings(live)
        changed = [n for n in priced if new.trades[n].id in self.amended or new.trades[n].id not in self.old.numbers]
        yield Step(END, _job(new, new.snapshot, new.primary_models, changed))
