"""A curve quote may state conventions of its own, in place of its index's."""

from typing import Literal, NamedTuple

from riskbatch.market.conventions.calendars import Roll
from riskbatch.market.conventions.dates import DayCount, Tenor
from riskbatch.market.conventions.indices import BasisStyle, Index

LegCompounding = Literal["straight", "average"]
TIMES_A_YEAR = {"annual": 1, "semiannual": 2, "quarterly": 4, "monthly": 12, "daily": 365}
ZERO_COMPOUNDINGS = ("continuous", "simple", *TIMES_A_YEAR)

NO_RESETS = "none"

_DATES = ("calendar", "roll", "spot_days", "end_of_month")
_LEG = (*_DATES, "day_count", "frequency", "compounding", "lockout", "payment_lag", "takes_fixings")
_FIXED, _OTHER_LEG = ("fixed_frequency", "fixed_day_count"), ("basis_frequency", "basis_compounding")
_ACROSS = (*_DATES, *_OTHER_LEG, "payment_lag", "resets", "takes_fixings")
_PLACING = ("node", "segment", "priority", "min_distance")  # which every kind takes
_TAKEN = {
    **dict.fromkeys(("deposit", "fra", "zero_spread"), (*_DATES, "day_count")),
    **dict.fromkeys(("ois", "swap"), _LEG + _FIXED),
    "basis_swap": (*_LEG, *_FIXED, *_OTHER_LEG, "spread_on", "basis_style"),
    "ratio_swap": _LEG + _OTHER_LEG,
    "fx_forward": (*_DATES, "points_factor"),
    "xccy_basis_swap": (*_ACROSS, "day_count", "frequency", "compounding"),
    "xccy_swap": (*_ACROSS, *_FIXED),
    "discount_factor": _DATES,
    "zero_rate": (*_DATES, "day_count", "compounding"),
}


class QuoteConventions(NamedTuple):
    """Each convention is None unless it is stated. Those of a leg are for the one on the quote's own curve."""

    calendar: str | None = None
    roll: Roll | None = None
    spot_days: int | None = None
    end_of_month: bool | None = None
    day_count: DayCount | None = None
    frequency: Tenor | None = None
    compounding: str | None = None  # of a leg's resets, or of a zero rate
    lockout: int | None = None  # of an averaged overnight leg
    payment_lag: int | None = None
    fixed_frequency: Tenor | None = None
    fixed_day_count: DayCount | None = None
    basis_frequency: Tenor | None = None
    basis_compounding: LegCompounding | None = None
    stripping: Literal["flat", "linear"] | None = None  # of a cap quote: how caplets' volatilities run up to its term
    takes_fixings: bool | None = None  # whether a term rate that is already published sets a leg's first coupon
    node: Literal["last_payment", "maturity"] | None = None
    segment: int | None = None  # its place among the curve's, of which each two in a row settle any overlap
    priority: int | None = None  # of its segment: the higher number gives way
    min_distance: int | None = None  # in days, to the next segment's nodes
    spread_on: str | None = None  # the index whose leg pays a basis spread
    basis_style: BasisStyle | None = None
    points_factor: float | None = None  # of an FX forward that is quoted in points, and not outright
    resets: str | None = None  # the currency whose notional does, in a cross-currency swap

    @property
    def stated(self) -> dict[str, object]:
        return {name: value for name, value in zip(self._fields, self, strict=True) if value is not None}

    def __str__(self) -> str:
        return "; ".join(f"{name}={value}" for name, value in self.stated.items())

    def over(self, others: "QuoteConventions") -> "QuoteConventions":
        return QuoteConventions(**others.stated | self.stated)  # type: ignore[arg-type]

    def suited_to(self, kind: str) -> "QuoteConventions":
        """Return only those conventions that a kind of quote has."""
        kept = {name: value for name, value in self.stated.items() if name in (*_TAKEN.get(kind, ()), *_PLACING)}
        if (self.compounding in ZERO_COMPOUNDINGS) != (kind == "zero_rate"):
            kept.pop("compounding", None)
        return QuoteConventions(**kept)  # type: ignore[arg-type]

    def with_legs_swapped(self) -> "QuoteConventions":
        return self._replace(
            frequency=self.basis_frequency,
            basis_frequency=self.frequency,
            compounding=self.basis_compounding,
            basis_compounding=self.compounding,  # type: ignore[arg-type]
        )

    def applied_to(self, index: Index, is_own_leg: bool = True) -> Index:
        """Return an index with the stated conventions. A basis swap's other leg shares only its dates' rules."""
        names = (*_DATES, "payment_lag", *("day_count", "frequency", *_FIXED) * is_own_leg)
        stated = {name: value for name, value in self.stated.items() if name in names}
        if self.calendar is not None:
            stated["calendar"] = index.named_calendar(self.calendar)
        if self.end_of_month is not None:
            stated["index_end_of_month"] = self.end_of_month
        if self.basis_style is not None:
            stated["basis_style"] = self.basis_style
        if self.basis_frequency is not None and not is_own_leg:
            stated["frequency"] = self.basis_frequency
        return index.with_conventions(**stated) if stated else index


NO_CONVENTIONS = QuoteConventions()
