"""Formulas from a seed. They share a few levels, so that floors, coupons and barriers often coincide."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from validation.chance import Random, pick


@dataclass(frozen=True)
class FormulaWriter:
    random: Random
    rates: Sequence[str]
    levels: Sequence[str]
    states: Sequence[str] = ()  # of previous, paid and coupon
    has_conditions: bool = True
    counts_days: bool = True

    def _leaf(self) -> str:
        states = [f"{name} / period" if name == "paid" else name for name in self.states]
        kinds = [
            self.rates,
            self.rates,
            self.levels,
            [f"{pick(self.random, self.levels)} * period / 3"],
            states,
            states,
        ]
        return pick(self.random, pick(self.random, [each for each in kinds if each]))

    def rate(self, depth: int) -> str:
        if depth <= 0:
            return self._leaf()
        first, second = self.rate(depth - 1), self.rate(int(self.random.integers(depth)))
        level, rate = pick(self.random, self.levels), pick(self.random, self.rates)
        choices = [
            f"({first} + {second}) / 2",
            f"(2 * {first} - {second})",
            f"max({first}, {second})",
            f"min({first}, {second})",
            f"max({first}, {level})",
            f"min({level}, {first}, {second})",
            f"abs({first} - {level})",
            f"({first} / (1 + {rate}))",
            f"(20 * {first} * {rate})",
        ]
        if self.has_conditions:
            choices += [f"({first} if {self.condition(depth - 1)} else {other})" for other in (second, level, "0")]
            choices += [f"({first} * {self._days(depth - 1)})" for _ in range(2 * self.counts_days)]
        return pick(self.random, choices)

    def _days(self, depth: int) -> str:
        daily = replace(self, states=[name for name in self.states if name != "coupon"], counts_days=False)
        return f"days({daily.condition(depth)})"

    def condition(self, depth: int) -> str:
        level, sign = pick(self.random, self.levels), pick(self.random, ("<", "<=", ">", ">="))
        choices = [f"{pick(self.random, self.rates)} {sign} {level}"] * 2
        choices += [f"{name} {pick(self.random, (sign, '==', '!='))} {level}" for name in self.states]
        if depth > 0:
            first, second = self.condition(depth - 1), self.condition(depth - 1)
            choices += [
                f"{self.rate(depth - 1)} {sign} {self.rate(depth - 1)}",
                f"{self.levels[0]} <= {self.rate(depth)} < {self.levels[-1]}",
                f"({first} and {second})",
                f"({first} or not {second})",
                f"(period {pick(self.random, ('>=', '!=', '<'))} 3 and {first})",
            ]
            choices += [f"{self._days(0)} {pick(self.random, ('> 0', '>= 0.5', '== 1'))}"] * self.counts_days
        return pick(self.random, choices)
