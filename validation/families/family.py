"""A family as it is built: its trades, and what is claimed of them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from riskbatch.market.conventions.dates import Tenor
from validation import rules
from validation.chance import Random, pick, sometimes
from validation.claims import NOTHING, Claim, Figure, Sum
from validation.markets import Market, Row
from validation.rules import Rule
from validation.schedules import draw_conventions, draw_dates, draw_frequency, period_starts

_AT_THE_MONEY = 0.4  # an option's value over its rate's deviation
_HIGHEST_STRIKE = 0.5  # far lognormal strikes pass what a trade file takes
UNREACHABLE = 0.99


@dataclass
class Family:
    name: str
    market: Market
    random: Random
    horizon: float  # years to the trades' end, roughly
    columns: Row = field(default_factory=dict)
    agreed: Row = field(default_factory=dict)  # the columns that give all its trades a collateral
    time_value: float = 0.0  # for a notional of 1; the claims made from now on take it as their scale
    trades: dict[str, Row] = field(default_factory=dict)
    claims: list[Claim] = field(default_factory=list)
    probes: list[tuple[Sum, float]] = field(default_factory=list)  # for the costly rules, with their time values

    def schedule(self, start: float | None = None) -> None:
        """By default the trades are seasoned, or start at spot or forward, in equal shares."""
        if start is None:
            start = pick(
                self.random, (-self.random.uniform(0.05, 1.5), 0, self.random.uniform(0.05, 0.4) * self.horizon)
            )
        dates = draw_dates(self.market, self.random, start, self.horizon)
        self.columns = draw_conventions(self.market, self.random, dates)

    def coupon_schedule(self, start: float | None = None, arrears: float = 0.3) -> None:
        """For trades that are options on each period's rate."""
        self.schedule(start)
        self.columns["frequency"] = draw_frequency(self.market, self.random, self.horizon)
        if not self.market.index.is_overnight:
            self.columns |= sometimes(self.random, arrears, in_arrears=True)
        economy, (first, last) = self.market.economy, self.life
        times = first + (last - first) * (np.arange(8) + 0.5) / 8
        deviations = [economy.deviation(time, self.period) for time in times]
        self.time_value = _AT_THE_MONEY * (last - first) * float(np.mean(economy.discount(times) * deviations))

    @property
    def life(self) -> tuple[float, float]:
        """The years from today to the start, if that is still to come, and to the end."""
        return max(self.market.years_to(self.columns["start"]), 0), self.market.years_to(self.columns["end"])

    @property
    def period(self) -> float:
        return Tenor.parse(self.columns["frequency"]).years

    @property
    def is_long(self) -> bool:
        """A long trade costs more, so its family is smaller."""
        return self.horizon > 12

    @property
    def width(self) -> int:
        """How many strikes to take."""
        return 9 if self.horizon < 2 else 5 if self.horizon < 7 else 3

    def option_value(self, expiry: float, start: float, tenor: float) -> float:
        economy = self.market.economy
        return _AT_THE_MONEY * economy.deviation(expiry, tenor) * economy.annuity(start, tenor)

    def digital_value(self, payout: float) -> float:
        """The time value of a digital: the payout takes the place of the rate's deviation."""
        first, last = self.life
        return _AT_THE_MONEY * payout * self.market.economy.annuity(first, last - first)

    def deviations(self, count: int, furthest: float = 5.0) -> list[float]:
        """Ascending, with the middle one near the money and the outer ones half the way to `furthest` or more."""
        places = np.linspace(-1, 1, count)
        reach = np.where(places < 0, *self.random.uniform(furthest / 2, furthest, 2))
        return (reach * places * np.abs(places) ** 0.7 + (places == 0) * self.random.uniform(-0.2, 0.2)).tolist()

    def strikes(self, deviations: Sequence[float], tenor: float, expiry: float | None = None) -> list[float]:
        """On a rate of this tenor, by default as it fixes half way through the trade."""
        strikes = self.market.economy.strikes(expiry or sum(self.life) / 2, tenor, deviations)
        return np.minimum(strikes, _HIGHEST_STRIKE + 0.005 * np.arange(len(strikes))).round(5).tolist()

    def exercise_dates(self, frequency: str) -> list[tuple[int, int]]:
        """The default dates that are still to come, each with the start of the period that it enters."""
        starts = period_starts(self.market, self.columns, frequency)
        dates = self.market.index.notice(starts).tolist()
        return [(date, start) for date, start in zip(dates, starts, strict=True) if date >= self.market.as_of]

    def trade(self, trade_type: str, **columns: object) -> Sum:
        """Its price. A column that is None is left empty."""
        row = {name: cell for name, cell in ({"type": trade_type} | self.columns | columns).items() if cell is not None}
        row |= {"rows": [each | self.agreed for each in row["rows"]]} if "rows" in row else self.agreed
        name = next((name for name, other in self.trades.items() if other == row), f"{self.name}_{len(self.trades)}")
        self.trades[name] = row
        return Sum({Figure(name): 1.0})

    def probe(self, *trades: Sum) -> None:
        self.probes += [(trade, self.time_value) for trade in trades]

    def equal(self, rule: Rule, statement: str, left: Sum, right: Sum = NOTHING) -> None:
        self._claim(rule, statement, left - right, True)

    def worth(self, rule: Rule, statement: str, total: Sum, value: float) -> None:
        self._claim(rule, statement, total, True, value)

    def at_least(self, rule: Rule, statement: str, larger: Sum, smaller: Sum = NOTHING) -> None:
        self._claim(rule, statement, larger - smaller, False)

    def falling(self, statement: str, prices: Sequence[Sum]) -> None:
        for dearer, cheaper in pairwise(prices):
            self.at_least(rules.MONOTONY, statement, dearer, cheaper)

    def convex(self, statement: str, strikes: Sequence[float], prices: Sequence[Sum]) -> None:
        for n in range(1, len(strikes) - 1):
            if strikes[n - 1] < strikes[n] < strikes[n + 1]:
                share = (strikes[n] - strikes[n - 1]) / (strikes[n + 1] - strikes[n - 1])
                self.at_least(
                    rules.CONVEXITY, statement, (1 - share) * prices[n - 1] + share * prices[n + 1], prices[n]
                )

    def option_ladder(self, name: str, strikes: Sequence[float], calls: Sequence[Sum], puts: Sequence[Sum]) -> None:
        self.falling(f"a {name} on higher rates falls with its strike, and stays above 0", [*calls, NOTHING])
        self.falling(f"a {name} on lower rates rises with its strike, and stays above 0", [*puts[::-1], NOTHING])
        for prices in (calls, puts):
            self.convex(f"a {name} is convex in its strike", strikes, prices)

    def _claim(self, rule: Rule, statement: str, total: Sum, is_equality: bool, target: float = 0.0) -> None:
        if total.weights:
            notional = self.columns["notional"]
            self.claims.append(Claim(rule, statement, total, is_equality, notional, self.time_value, target))
