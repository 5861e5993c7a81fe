"""The legs of a book share most of their periods, so their plain compounded rates are worked out once, together."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from riskbatch.errors import PricingError
from riskbatch.market.conventions.indices import Index
from riskbatch.market.fixings import Fixings
from riskbatch.market.rates import RatesByPeriod
from riskbatch.numerics.arrays import Ints
from riskbatch.products.booking.leg_periods import leg_dates
from riskbatch.products.booking.leg_terms import Booking
from riskbatch.products.booking.terms import Terms

_FEWEST = 8  # legs on one index


def shared_rates(book: Iterable[Terms], indices: Mapping[str, Index], fixings: Fixings) -> dict[str, RatesByPeriod]:
    """Return, by overnight index, the rates of the unpaid periods of these trades' legs.

    An index is left out if a fixing that they read is missing or suspect, since each trade must say that for itself.
    """
    dates_by_index, shared = defaultdict[str, list[Ints]](list), dict[str, RatesByPeriod]()
    for leg in (leg for terms in book if isinstance(terms.booked, Booking) for leg in terms.booked.legs):
        if leg.underlying and (index := indices[leg.underlying[0].index]).is_overnight and index.fallback is None:
            with suppress(ValueError, IndexError):
                dates_by_index[index.name].append(leg_dates(leg))
    for name, legs in ((name, legs) for name, legs in dates_by_index.items() if len(legs) >= _FEWEST):
        start, end = np.concatenate([dates[:-1] for dates in legs]), np.concatenate([dates[1:] for dates in legs])
        unpaid, watched = (end > fixings.last_paid) & (start < end), replace(fixings, suspects_read={})
        with suppress(PricingError, ValueError, IndexError):
            rates = RatesByPeriod.of(indices[name], start[unpaid], end[unpaid], watched)
            shared |= {} if watched.suspects_read else {name: rates}
    return shared
