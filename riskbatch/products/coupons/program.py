"""A tree is compiled to a short program for paths, which one compiled loop runs and one reverses.

Each instruction fills a register from two operands, and each operand is scale × register + shift. So constants, signs
and sums with a constant cost nothing, and a minimum is a maximum turned over.

A comparison is smoothed here. One that reads a rate of its own period is a ramp. A floored or capped value has atoms,
and a ramp across an atom would be biased, so the comparison is first taken inside each maximum and minimum. What reads
only earlier periods stays a step.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from riskbatch.market.rates import Rates
from riskbatch.numerics.arrays import Floats, Ints
from riskbatch.products.coupons.endings import Ending
from riskbatch.products.coupons.nodes import CONDITION_TOLERANCE, Days, Expression, Number, StateName

# LOAD reads an input. WIDTH measures a ramp's slope on the block of paths. FINE_RAMP has no bias at second order.
# HOLDS is a formula's step, whose adjoint comes from outside the program.
LOAD, ADD, MULTIPLY, MAXIMUM, RECIPROCAL, HOLDS, WIDTH, RAMP, FINE_RAMP, STEP, RESULT = range(11)
ZERO, PREVIOUS, PAID, FIRST_REGISTER = range(4)
RESULTS = 4  # the last instructions: the coupon, the payment, what it counts as, and the share of the note that ends


class Program(NamedTuple):
    """Instruction i fills the register FIRST_REGISTER + i. The inputs are the tree's rates, and then its `Days`."""

    codes: Ints  # by instruction: the operation, its operands' registers, and its input or its WIDTH's register
    terms: Floats  # by (period or 1, instruction): each operand's scale and shift, and the least that the second can be
    has_state: bool
    has_ending: bool

    def with_ending_widths(self, widths: Floats) -> "Program":
        """Return the program with its ending's ramps so many times as wide, by period."""
        terms = np.broadcast_to(self.terms, (len(widths), *self.terms.shape[1:])).copy()
        terms[:, self.codes[:, 0] == FINE_RAMP, :4] /= widths[:, None, None]
        return self._replace(terms=terms)


class _Operand(NamedTuple):
    register: int
    scale: Number = 1.0
    shift: Number = 0.0

    def mapped(self, scale: Number, shift: Number) -> "_Operand":
        return _Operand(self.register, scale * self.scale, scale * self.shift + shift)


_NOTHING = _Operand(ZERO, 0.0)


class _Instruction(NamedTuple):
    operation: int
    first: _Operand
    second: _Operand
    extra: int
    least: Number


@dataclass
class _Compiler:
    inputs: Sequence[int]  # by `id`
    ramp: int = RAMP
    coupon: _Operand = _NOTHING
    instructions: list[_Instruction] = field(default_factory=list)
    _registers: dict[tuple[object, ...], int] = field(default_factory=dict)
    _on_rates: set[int] = field(default_factory=set)  # the registers that read a rate of their own period
    _width: int = ZERO  # of the latest ramp

    def _emit(
        self, operation: int, first: _Operand, second: _Operand = _NOTHING, extra: int = ZERO, least: Number = -np.inf
    ) -> _Operand:
        key = operation, extra, *(np.asarray(each).tobytes() for each in (*first, *second))
        if key not in self._registers:
            self._registers[key] = FIRST_REGISTER + len(self.instructions)
            self.instructions.append(_Instruction(operation, first, second, extra, least))
            if {first.register, second.register} & self._on_rates:
                self._on_rates.add(self._registers[key])
        return _Operand(self._registers[key])

    def _load(self, leaf: object) -> _Operand:
        return self._emit(LOAD, _NOTHING, extra=self.inputs.index(id(leaf)))

    def constant(self, values: Number) -> _Operand:
        return _Operand(ZERO, 0.0, values)

    def rate(self, rates: Rates) -> _Operand:
        self._on_rates.add((loaded := self._load(rates)).register)
        return loaded

    def days(self, node: Days) -> _Operand:
        return self._load(node)

    def state(self, name: StateName) -> _Operand:
        return {"previous": _Operand(PREVIOUS), "paid": _Operand(PAID), "coupon": self.coupon}[name]

    def plus(self, first: _Operand, second: _Operand) -> _Operand:
        if ZERO in (first.register, second.register) or first.register == second.register:
            return _Operand(first.register or second.register, first.scale + second.scale, first.shift + second.shift)
        return self._emit(ADD, first, second)

    def times(self, first: _Operand, second: _Operand) -> _Operand:
        if first.register == ZERO:
            return second.mapped(first.shift, 0.0)
        return first.mapped(second.shift, 0.0) if second.register == ZERO else self._emit(MULTIPLY, first, second)

    def maximum(self, first: _Operand, second: _Operand) -> _Operand:
        if first.register == second.register == ZERO:
            return self.constant(np.maximum(first.shift, second.shift))
        return self._emit(MAXIMUM, first, second)

    def minimum(self, first: _Operand, second: _Operand) -> _Operand:
        return self.maximum(first.mapped(-1.0, 0.0), second.mapped(-1.0, 0.0)).mapped(-1.0, 0.0)

    def holds(self, value: _Operand) -> _Operand:
        return self._emit(HOLDS, value.mapped(1.0, CONDITION_TOLERANCE))

    def reciprocal(self, value: _Operand) -> _Operand:
        return self._emit(RECIPROCAL, value)

    def _branches(self, value: _Operand) -> tuple[list[_Operand], bool]:
        """Return the two values of which this is the greater or the lesser, and whether it is the greater."""
        is_greater, place = bool(np.all(value.scale > 0)), value.register - FIRST_REGISTER
        if place < 0 or self.instructions[place].operation != MAXIMUM or not (is_greater or np.all(value.scale < 0)):
            return [], False
        return [each.mapped(value.scale, value.shift) for each in self.instructions[place][1:3]], is_greater

    def _least(self, value: _Operand) -> Number:
        branches, is_greater = self._branches(value)
        if branches:
            first, second = map(self._least, branches)
            return np.maximum(first, second) if is_greater else np.minimum(first, second)
        return value.shift if value.register == ZERO else -np.inf

    def _either_or_both(self, conditions: Sequence[_Operand], is_either: bool) -> _Operand:
        if not is_either:
            return self.times(*conditions)
        return self.times(*(each.mapped(-1.0, 1.0) for each in conditions)).mapped(-1.0, 1.0)

    def at_least(self, first: _Operand, second: _Operand) -> _Operand:
        moving = [each for each in (first, second) if each.register in self._on_rates]
        if not moving:
            least = self._least(second)
            if first.register == ZERO and (second.register == ZERO or np.all(first.shift < least)):
                return self.constant(np.where(first.shift >= least, 1.0, 0.0))
            return self._emit(STEP, first, second, self._width, least)
        for side in moving:
            branches, is_greater = self._branches(side)
            if branches:
                parts = [self.at_least(*((each, second) if side is first else (first, each))) for each in branches]
                return self._either_or_both(parts, is_greater == (side is first))
        measured = moving[0] if len(moving) == 1 else self.plus(first, second.mapped(-1.0, 0.0))
        self._width = self._emit(WIDTH, _Operand(measured.register, np.abs(measured.scale))).register
        return self._emit(self.ramp, first, second, self._width)


def compile_tree(coupon: Expression, ending: Ending | None = None) -> Program:
    """Return the program of a coupon, or of a `Days` condition. An ending may read only the coupon's own rates."""
    compiler = _Compiler([id(leaf) for leaf in (*coupon.rates_read(), *coupon.day_counts())])
    compiler.coupon = payment = counted = coupon.evaluate(compiler)
    ends = _NOTHING
    if ending is not None:
        payment, counted = ending.payment.evaluate(compiler), ending.counted.evaluate(compiler)
        compiler.ramp = FINE_RAMP  # an ending is worth years of funding, so a plain ramp's bias would show
        ends = ending.condition.evaluate(compiler)
    results = compiler.coupon, payment, counted, ends
    instructions = compiler.instructions + [_Instruction(RESULT, each, _NOTHING, ZERO, -np.inf) for each in results]
    codes = [(each.operation, each.first.register, each.second.register, each.extra) for each in instructions]
    numbers = [number for each in instructions for number in (*each.first[1:], *each.second[1:], each.least)]
    terms = np.empty((max(map(np.size, numbers)), len(numbers)))
    for column, number in enumerate(numbers):
        terms[:, column] = number
    has_state = coupon.reads_state() or any(register in (PREVIOUS, PAID) for code in codes for register in code[1:3])
    return Program(np.array(codes), terms.reshape(len(terms), len(codes), -1), has_state, ending is not None)
