"""A trade's rows may each pay in a currency of their own, and may convert amounts of another at FX fixings."""

from collections.abc import Iterator, Sequence

import numpy as np

from riskbatch.errors import Unsupported
from riskbatch.market.conventions.currency_pairs import CurrencyPairs
from riskbatch.market.conventions.dates import iso
from riskbatch.market.fixings import Fixings
from riskbatch.market.fx_fixings import FxIndex, known_fx_rates
from riskbatch.market.fx_rates import FxRates
from riskbatch.numerics.arrays import Ints
from riskbatch.products.booking.columns import Values
from riskbatch.products.booking.leg_periods import listed
from riskbatch.products.booking.leg_terms import Booking, FxReset


def currencies_of(rows: Sequence[Values]) -> list[str]:
    """Return the currencies that rows pay or reset to, with the first leg's first and a premium's last."""
    ordered = sorted(rows, key=lambda row: (not row["type"].endswith("leg"), row["type"] != "payment"))
    named = [row.get(column) for column in ("currency", "resets_to") for row in ordered]
    return list(dict.fromkeys(filter(None, named)))


def check_supported(rows: Sequence[Values], currency: str) -> None:
    """Raise Unsupported if rows in several currencies hold an option on more than one. A premium is outside any."""
    has_right = any(row["type"] == "exercise" for row in rows)
    kinds = {n if "resets_to" in row else row["currency"] for n, row in enumerate(rows) if row["type"] == "premium"}
    if has_right and len(kinds) > 1:
        raise Unsupported(
            "a right with premiums in several currencies, or one that resets beside another, is not priced"
        )
    if (named := currencies_of([row for row in rows if row["type"] != "premium"])) == [currency]:
        return
    across = f"on a trade in {' and '.join(dict.fromkeys([currency, *named]))} is an option across currencies"
    if has_right:
        raise Unsupported(f"a right {across}, which is not priced")
    if any("ends_when" in row for row in rows):
        raise Unsupported(f"an ending {across}, which is not priced")


def fx_reset(row: Values, days: Ints, pairs: CurrencyPairs, first_rate: float | None = None) -> FxReset:
    """Return the FX fixings of a row's amounts. By default each is the spot rate for delivery on one of `days`."""
    if (pair := (row["resets_to"], row["currency"]))[0] == pair[1]:
        raise ValueError(f"resets_to is the row's own currency, {pair[0]}")
    index = row.get("fx_index", FxIndex("", *pair)).for_pair(*pair)
    conventions = pairs.of(*pair, index.publisher)
    if "fx_fixing_dates" in row:
        fixing = listed(row["fx_fixing_dates"], len(days), "fx_fixing_dates")
    elif lag := row.get("fx_fixing_days", conventions.spot_days):
        fixing = conventions.calendar.advance(days, -lag)
    else:
        fixing = conventions.calendar.adjust(days, "preceding")
    power = 1 if row.get("fx_index") == index else -1
    stated = {date: rate**power for date, rate in row.get("fx_fixings", ())}
    if unread := stated.keys() - fixing.tolist():
        raise ValueError(f"fx_fixings has {iso(min(unread))}, on which none of its FX rates fixes")
    agreed = first_rate or stated.get(int(fixing[0])), *map(stated.get, fixing[1:].tolist())
    return FxReset(index, tuple(fixing.tolist()), tuple(conventions.spot(fixing).tolist()), agreed)


def fx_rates(reset: FxReset, rows: Ints, pay: Ints, fixings: Fixings) -> FxRates:
    """Return the rates of some of a leg's amounts, which are paid on these dates."""
    fixing, delivery = np.array(reset.fixing)[rows], np.array(reset.delivery)[rows]
    known = np.array(reset.agreed, np.float64)[rows]
    if (is_early := np.isnan(known) & (fixing > pay)).any():
        raise ValueError(f"the amount that is paid on {iso(pay[is_early][0])} has its FX fixing after that")
    known[np.isnan(known)] = known_fx_rates(index := reset.fx_index, fixing[np.isnan(known)], fixings)
    return FxRates(index.base, index.quote, fixing, delivery, known, index.name)


def currency_doubts(booking: Booking) -> Iterator[str]:
    """Yield the signs that a column was left out of a cross-currency swap's rows, or that an index is mistyped."""
    legs = booking.legs
    if len({leg.currency for leg in legs}) < 2 or any(not each.is_premium for each in booking.payments):
        return
    if 0 < len(exchanged := {leg.currency for leg in legs if leg.exchanges}) < len({leg.currency for leg in legs}):
        yield f"it exchanges its notional only in {' and '.join(sorted(exchanged))}"
    elif not exchanged and len({leg.notional for leg in legs}) == 1 and not any(leg.reset for leg in legs):
        yield "its legs have the same notional in different currencies, and exchange none; is an index mistyped?"
