"""This module holds the published fixings."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from riskbatch.errors import PricingError
from riskbatch.market.conventions.dates import iso
from riskbatch.numerics.arrays import Flags, Floats, Ints


@dataclass(frozen=True)
class Fixings:
    """The fixings hold ascending dates and their values, by index, as known on the valuation date."""

    as_of: int
    series: Mapping[str, tuple[Ints, Floats]]
    suspects: Mapping[str, Mapping[int, str]] = field(default_factory=dict)  # why, by index and date
    suspects_read: dict[str, None] | None = None  # where `known` notes them, if anywhere
    agreed: Mapping[int, float] | None = None  # by date: what one leg's own terms say that its index is
    paid_until: int | None = None  # an earlier date, to keep in a product what has been paid since
    needs_all: bool = True  # if not, a missing fixing is 0, for a rate that is then not read

    @property
    def last_paid(self) -> int:
        """Payments up to this date are left out of a product."""
        return self.as_of if self.paid_until is None else self.paid_until

    def watched(self) -> "Fixings":
        """Return the same fixings, set to note which suspect ones a trade reads."""
        return replace(self, suspects_read={}) if self.suspects else self

    def has(self, index: str, date: int) -> bool:
        return index in self.series and date <= self.as_of and date in self.series[index][0]

    def have(self, index: str, dates: Ints) -> Flags:
        """Return which of these dates have a published fixing."""
        if not len(published := self.series[index][0] if index in self.series else dates[:0]):
            return np.zeros(np.shape(dates), np.bool_)
        return (published.take(np.searchsorted(published, dates), mode="clip") == dates) & (dates <= self.as_of)

    def known(self, index: str, dates: Ints) -> Floats:
        """Return the fixings on these dates, with NaN for those still to come.

        Today's fixing is used if it is there, and forecast if not. An earlier one must be there.
        """
        values = np.full(len(dates), np.nan)
        if self.agreed:
            values[:] = [self.agreed.get(date, np.nan) for date in dates.tolist()]
            values[np.isnan(values)] = replace(self, agreed=None).known(index, dates[np.isnan(values)])
            return values
        if not len(dates) or dates.min() > self.as_of:
            return values
        if index in self.series:
            published, rates = self.series[index]
            place = np.minimum(np.searchsorted(published, dates), len(published) - 1)
            is_published = (published[place] == dates) & (dates <= self.as_of)
            values[is_published] = rates[place[is_published]]
            if self.suspects_read is not None and (why := self.suspects.get(index)):
                self.suspects_read.update(
                    dict.fromkeys(why[date] for date in dates[is_published].tolist() if date in why)
                )
        missing = np.unique(dates[(dates < self.as_of) & np.isnan(values)])
        if not self.needs_all:
            values[np.isin(dates, missing)] = 0.0
        elif len(missing):
            more = f" (and on {len(missing) - 1} later dates)" if len(missing) > 1 else ""
            raise PricingError(f"missing fixing of {index} on {iso(missing[0])}{more}")
        return values
