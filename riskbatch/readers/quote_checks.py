"""This module finds quotes that cannot be right: unit mistakes, and two values for one thing."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from statistics import median_low

from riskbatch.errors import Place, Problem
from riskbatch.files.cells import text_of
from riskbatch.files.tables import Row, Table
from riskbatch.market.conventions.dates import years
from riskbatch.market.quotes import BASIS_KINDS, NODE_KINDS, Quote
from riskbatch.readers.context import QuoteChoices, Reach, Reading


def _volatility_mistake(quote: Quote) -> str | None:
    value = quote.value
    if value <= 0:
        return "a volatility must be positive"
    if not quote.is_normal:
        if value > 5:
            return f"a Black volatility of {value:g} means {value * 100:g}%; if it is in percent, write {value:g}%"
        if value < 0.02:
            return f"{value:g} is too low for a Black volatility; it looks like a normal one of {value * 1e4:g} bp"
    elif value >= 2:
        return f"a normal volatility of {value:g} looks like basis points; write {value:g}bp or {value / 1e4:g}"
    elif value > 0.05:
        return (
            f"a normal volatility of {value:g} is {value * 1e4:g} bp; it looks like a Black volatility given as "
            f"normal, or like {value:g}% without its unit"
        )
    elif value < 1e-4:
        return f"a normal volatility of {value:g} is under 1 bp; it looks scaled twice"
    return None


def unit_mistake(quote: Quote, as_of: int, has_unit: bool = False) -> str | None:
    """Return why a quote's size is not believable, with the likely cause, or None."""
    value = quote.value
    if quote.kind.endswith("_vol"):
        return _volatility_mistake(quote)
    if quote.kind == "correlation":
        return None if abs(value) <= 1 else f"a correlation lies from -1 to 1; if it is in percent, write {value:g}%"
    if quote.kind.endswith("_price"):
        if 0 < value < (0.5 if quote.kind == "spread_cap_price" else 0.1):
            return None
        return f"a price is positive, and for a notional of 1; if it is in basis points, write {value:g}bp"
    if quote.kind == "fx_spot":
        return None if value > 0 else "an FX spot must be positive"
    if quote.kind == "fx_forward":
        return None  # it is judged beside its spot
    if quote.kind == "future":
        return None if 50 <= value <= 110 else f"a future is quoted as a price such as 96.25, not as {value:g}"
    if quote.kind == "discount_factor":
        term = years(quote.tenor - as_of) if isinstance(quote.tenor, int) else quote.tenor.years if quote.tenor else 0
        if 0.5 ** (term + 0.01) < value < 1.1 ** (term + 0.01):
            return None
        return f"{value:g} is not believable as a discount factor for this date; is it a rate, or in percent?"
    if quote.kind == "ratio_swap":
        return (
            None if 0.1 < value < 3 else f"a ratio is a share of the other leg, such as 0.74 or 74%, and not {value:g}"
        )
    if "BRL-CDI" in (quote.index, quote.basis_index) and quote.kind not in NODE_KINDS:
        return "a BRL-CDI curve takes zero rates or discount factors; its swaps' rates compound by the year"
    limit = 0.03 if quote.kind == "basis_swap" else 0.1 if quote.kind in ("zero_spread", "xccy_basis_swap") else 0.25
    if abs(value) > (1.0 if has_unit else limit):
        unit = "bp" if quote.kind in BASIS_KINDS or abs(value) > 25 else "%"
        return (
            f"a {quote.kind} rate of {value:g} means {value * 100:g}%, which looks like a unit mistake; rates are "
            f"decimals unless they carry a unit, as in {value:g}{unit}"
        )
    return None


def conflict(what: str, value: float | None, place: Place, rival: float | None, other: Place) -> Problem:
    """Return the problem of two values for one thing, written with enough digits to tell them apart."""
    here, there = ("not given" if each is None else f"{each:.15g}" for each in (value, rival))
    fix = "remove one, or set the job key files.duplicate_quotes to first or last"
    return Problem(place, f"{what} is {here} here and {there} at {other}; {fix}")


def distinct_quotes(quotes: Iterable[Quote], keep: str, problems: list[Problem]) -> tuple[list[Quote], int]:
    """Return each quote once, and the count of conflicting ones that gave way."""
    first: dict[Quote, Quote] = {}
    overruled = 0
    for quote in quotes:
        kind = "swap" if quote.kind == "ois" else quote.kind
        rival = first.setdefault(key := replace(quote, kind=kind, value=0.0, shift=0.0, convexity=None), quote)
        if (rival.value, rival.shift, rival.convexity) == (quote.value, quote.shift, quote.convexity):
            continue
        overruled += 1
        if keep == "last":
            first[key] = quote
        elif keep == "error":
            part = next(
                part for part in ("value", "shift", "convexity") if getattr(quote, part) != getattr(rival, part)
            )
            what = quote.label if part == "value" else f"the {part} of {quote.label}"
            problems.append(conflict(what, getattr(quote, part), quote.place, getattr(rival, part), rival.place))
    return list(first.values()), overruled


def with_distinct_shifts(table: Table, reading: Reading, choices: QuoteChoices) -> Table:
    """Settle conflicts among an ORE file's `SHIFT` lines, which become no quotes of their own."""
    rows = [row for row in table.rows if not row.flaw and "/SHIFT/" in text_of(row.cells["key"]).upper()]
    if not rows:
        return table
    spelling = replace(table, guesses=[]).spellings(reading.spelling, ["value"], dates=["date"])["value"]
    first, overruled, keep = dict[str, tuple[float, Row]](), set[Place](), reading.files.duplicate_quotes
    for row in rows:
        key = text_of(row.cells["key"]).upper()
        with suppress(ValueError):  # ORE's reader names a bad cell
            is_wanted = key.split("/")[2] in choices.currencies and not choices.ignores(key)
            if is_wanted and spelling.date(row.cells["date"]) == reading.as_of:
                value = spelling.number(row.cells["value"])
                rival, other = first.setdefault(key, (value, row))
                if value != rival and keep == "error":
                    reading.problems.append(conflict(key, value, row.place, rival, other.place))
                    kind = "cap" if key.startswith("CAP") else "swaption"
                    reading.reaches[row.place.file, row.place.line] = [Reach(key.split("/")[2], (kind,))]
                elif value != rival and keep == "first":
                    overruled.add(row.place)
    return replace(table, rows=[row for row in table.rows if row.place not in overruled]) if overruled else table


def outliers(quotes: Iterable[Quote]) -> list[Problem]:
    """Find rates in percent among decimals, in a market so low that their size alone would pass."""
    curves: dict[str, list[Quote]] = {}
    for quote in quotes:
        if quote.kind in ("deposit", "fra", "ois", "swap", "zero_rate"):
            curves.setdefault(quote.curve_name, []).append(quote)
    return [
        Problem(quote.place, f"{quote.label} is {quote.value:.0%}, far from the rest of its curve; is it in percent?")
        for curve in curves.values()
        for usual in [median_low(abs(each.value) for each in curve)]
        for quote in curve
        if abs(quote.value) > max(0.1, 10 * usual)
    ]
