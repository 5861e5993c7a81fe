"""A suspect says what is doubtful in a market, and how far that reaches."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SuspectMarket:
    why: str


@dataclass(frozen=True)
class SuspectCurve:
    why: str
    indices: frozenset[str]  # its own, and those of the curves that are built on it
    after: int  # the curves hold up to this date


@dataclass(frozen=True)
class SuspectVolatility:
    """A suspect volatility moves the options that lie strictly between its neighbours."""

    why: str
    index: str
    on_swaps: bool
    expiries: tuple[float, float]  # as dates
    tenors: tuple[float, float]


Suspect = SuspectMarket | SuspectCurve | SuspectVolatility
