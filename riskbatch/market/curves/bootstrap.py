"""Curves are solved from their quotes by Newton's method, on all of a curve's nodes at once."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from riskbatch.errors import PricingError
from riskbatch.market.conventions.dates import years
from riskbatch.market.curves.discount import Curves
from riskbatch.market.curves.instruments import CurveInstruments
from riskbatch.numerics.arrays import Flags, Floats, end_to_end, total

_TOLERANCE = 1e-14
_ACCEPTED = 1e-11
_MOST_SHOCKED_STEPS = 20


@dataclass(frozen=True)
class CurveSolution:
    """A solution holds a group of curves' zero rates. Its inverse Jacobian makes a bumped solve a few cheap steps."""

    zero_rates: Floats
    inverse_jacobian: Floats


def _solve_groups(layouts: Sequence[CurveInstruments]) -> list[list[CurveInstruments]]:
    """Return the curves in the order in which they can be solved. Those that need each other form one group."""
    by_name = {layout.name: layout for layout in layouts}
    reach = {name: {name} | (layout.needs & by_name.keys()) for name, layout in by_name.items()}
    for _ in by_name:
        reach = {name: set().union(*(reach[other] for other in needed)) for name, needed in reach.items()}
    closures = sorted({tuple(sorted(needed)) for needed in reach.values()}, key=lambda names: (len(names), names))
    return [[by_name[name] for name in names if reach[name] == set(names)] for names in closures]


def _with_group(known: Curves, group: list[CurveInstruments], zero_rates: Floats) -> Curves:
    solved, first = dict(known.solved), 0
    for layout in group:
        logs = -zero_rates[..., first : first + len(layout.rows)] * years(layout.nodes - known.as_of)
        solved |= dict.fromkeys(layout.names, replace(layout.blank, log_discounts=end_to_end(np.zeros(1), logs)))
        first += len(layout.rows)
    return Curves(known.as_of, known.discount_index, solved, known.failures)


def _misses(known: Curves, group: list[CurveInstruments], values: Floats, zero_rates: Floats) -> Floats:
    curves = _with_group(known, group, zero_rates)
    return end_to_end(*(layout.implied(curves) - values[..., layout.rows] for layout in group))


def _first_guess(group: list[CurveInstruments], quotes: Floats) -> Floats:
    rates = quotes[~np.concatenate([layout.is_ratio for layout in group])]
    return np.full(len(quotes), np.median(rates) if len(rates) else 0.0)


def _conflict(group: list[CurveInstruments], quotes: Floats, misses: Callable[[Floats], Floats]) -> str:
    """Describe the first quote that no rate matches given those before it, going node by node as a bootstrap does."""
    nodes, labels = (
        np.concatenate([layout.nodes for layout in group]),
        [label for layout in group for label in layout.labels],
    )
    curve_of = np.repeat(np.arange(len(group)), [len(layout.nodes) for layout in group])
    zero_rates, named = (
        _first_guess(group, quotes),
        [f"{label} ({quote:.4%})" for label, quote in zip(labels, quotes, strict=True)],
    )
    for place in np.argsort(nodes, kind="stable"):
        later = (curve_of == curve_of[place]) & (nodes >= nodes[place])
        trials = np.linspace(-1.0, 1.0, 41)
        for _ in range(4):
            signs = np.sign(misses(np.where(later, trials[:, None], zero_rates))[:, place])
            if not len(crossings := np.flatnonzero(signs[:-1] * signs[1:] <= 0)):
                follows = place > 0 and curve_of[place - 1] == curve_of[place]
                return (
                    f"{named[place]} conflicts with {named[place - 1]} and those before it"
                    if follows
                    else f"no rate gives {named[place]}"
                )
            trials = np.linspace(trials[crossings[0]], trials[crossings[0] + 1], 41)
        zero_rates[later] = trials[20]
    worst = np.argsort(-np.nan_to_num(np.abs(misses(zero_rates)), nan=np.inf), kind="stable")[:2]
    return f"{' and '.join(named[place] for place in worst)} cannot be met together with the rest"


def _solve(
    group: list[CurveInstruments], values: Floats, known: Curves, base: CurveSolution | None
) -> tuple[Curves, CurveSolution]:
    quotes = values[np.concatenate([layout.rows for layout in group])]
    misses = partial(_misses, known, group, values)
    x = base.zero_rates if base else _first_guess(group, quotes)
    inverse = base.inverse_jacobian if base else None
    errors = misses(x)
    for _ in range(60):
        worst = np.abs(errors).max()
        if inverse is None:
            slopes = (misses(x + 1e-7 * np.eye(len(x))) - errors).T / 1e-7
            if not np.isfinite(slopes).all():
                break
            inverse = np.asarray(np.linalg.pinv(slopes), np.float64)
        if worst < _TOLERANCE:
            break
        step = inverse @ errors
        x = x - step / max(1.0, np.abs(step).max() / 0.05)
        errors = misses(x)
        if not np.abs(errors).max() < 0.05 * worst:
            if worst < _ACCEPTED:
                break  # rounding has the last word
            inverse = None
    if inverse is None or not np.abs(errors).max() < _ACCEPTED:
        names = " and ".join(layout.name for layout in group)
        raise PricingError(f"no {names} curve matches its quotes: {_conflict(group, quotes, misses)}")
    return _with_group(known, group, x), CurveSolution(x, inverse)


def solve_curves(
    layouts: Sequence[CurveInstruments],
    values: Floats,
    as_of: int,
    discount_index: str,
    base: dict[str, CurveSolution] | None = None,
) -> tuple[Curves, dict[str, CurveSolution]]:
    """Solve every curve that can be solved. A bumped market starts from its `base`."""
    curves = Curves(as_of, discount_index, {}, {})
    solutions: dict[str, CurveSolution] = {}
    for group in _solve_groups(layouts):
        name = group[0].name
        try:
            with np.errstate(all="ignore"):  # wild quotes overflow; they are reported as not matched
                curves, solutions[name] = _solve(group, values, curves, (base or {}).get(name))
        except PricingError as error:
            failures = {name: str(error) for layout in group for name in layout.names}
            curves = replace(curves, failures={**curves.failures, **failures})
    return curves, solutions


def solve_shocked(
    layouts: Sequence[CurveInstruments], values: Floats, base: Curves, solutions: dict[str, CurveSolution]
) -> tuple[Curves, Flags]:
    """Return a stack of curves for the rows of quotes after the first, and which rows were solved.

    `base` solves the first row. Each other row steps by the base's Jacobian and stops on its own misses, so its bits
    do not depend on the others.
    """
    curves = Curves(base.as_of, base.discount_index, {}, {})
    rows, first = values[1:], values[0]
    is_solved, has_moved = np.full(len(rows), not base.failures), np.zeros(len(rows), np.bool_)
    for group in _solve_groups(layouts) if is_solved.any() else ():
        solution, quote_rows = solutions[group[0].name], np.concatenate([layout.rows for layout in group])
        has_moved |= (rows[:, quote_rows] != first[quote_rows]).any(axis=1)
        x, goes_on = np.tile(solution.zero_rates, (len(rows), 1)), has_moved & is_solved
        before = np.full(len(rows), np.inf)
        for _ in range(_MOST_SHOCKED_STEPS):
            if not len(live := np.flatnonzero(goes_on)):
                break
            errors = _misses(curves.take(live), group, rows[live], x[live])
            worst = np.abs(errors).max(axis=1)
            goes_on[live] = ~((worst < _TOLERANCE) | ((worst < _ACCEPTED) & (worst > before[live] / 2)))
            x[goes_on] -= total(errors[goes_on[live], None, :] * solution.inverse_jacobian)
            before[live] = worst
        is_solved &= ~goes_on
        curves = _with_group(curves, group, x)
    return curves, is_solved


def solve_nearby(
    layouts: Sequence[CurveInstruments], values: Floats, base: Curves, solutions: dict[str, CurveSolution]
) -> Curves | None:
    """Return a stack of curves for rows of quotes that are tiny steps from the first, which `base` solves.

    They keep the base's own misses, so a curve that a step does not reach stays as it is. Return None if the base's
    Jacobian does not get there, and each must be solved in full.
    """
    curves = Curves(base.as_of, base.discount_index, {}, base.failures)
    for group in _solve_groups(layouts):
        if (solution := solutions.get(group[0].name)) is None:
            continue
        x = np.tile(solution.zero_rates, (len(values), 1))
        for _ in range(12):
            errors = _misses(curves, group, values, x)
            errors = errors - errors[0]
            if np.abs(errors).max() < _TOLERANCE:
                break
            x = x - errors @ solution.inverse_jacobian.T
        else:
            return None
        curves = _with_group(curves, group, x)
    return curves
