"""Markets from a seed: nine kinds with their own curves and ways of quoting volatility, and some of curves alone."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from riskbatch.market.conventions.dates import Tenor
from riskbatch.market.conventions.indices import Index, make_index
from riskbatch.numerics.options import implied_black_deviation, implied_normal_deviation
from validation.chance import Random, pick
from validation.cross_swaps import Row
from validation.economy import Economy
from validation.linked_markets import CURRENCIES, LinkedMarket, Rates, draw_linked_market

_CURVE_TENORS = ("1Y", "2Y", "3Y", "4Y", "5Y", "7Y", "10Y", "12Y", "15Y", "20Y", "25Y", "30Y", "35Y", "42Y", "50Y")
_FAR_TENORS = ("60Y", "72Y")
_EXPIRIES = ("1M", "3M", "6M", "1Y", "2Y", "3Y", "5Y", "7Y", "10Y", "15Y", "20Y", "30Y", "40Y", "50Y")
_SWAP_TENORS = ("1Y", "2Y", "5Y", "10Y", "20Y", "30Y")
_SPARSE_EXPIRIES, _SPARSE_TENORS = ("3M", "1Y", "2Y", "5Y", "10Y", "20Y"), ("1Y", "5Y", "10Y", "30Y")
_SPARSE_SMILES = ("1Y", "5Y", "20Y")  # their expiries
OFFSETS_BP = np.array([-200, -100, -50, -25, 0, 25, 50, 100, 200])
_FURTHEST_QUOTE = 3.5  # deviations
_FIRST_DATE, _DATE_SPAN = 19_725, 1_400  # valuation dates from 2024 to 2027
FASTEST_DECAY = 0.06  # of correlation, in these markets and in the models' defaults
CURVES_ALONE = "currencies"
LONGEST_CMS = 10  # years; the curves reach this far past the longest trade


@dataclass(frozen=True)
class MarketKind:
    """Rates and volatilities are drawn from these ranges. Quotes are normal unless there is a `black_shift`."""

    name: str
    index: str
    short_rate: tuple[float, float]
    long_rate: tuple[float, float]
    long_vol: tuple[float, float]
    longest_trade: int = 30
    black_shift: float | None = None
    discount_index: str | None = None
    basis_index: str | None = None  # the traded index's curve is then built from basis swaps against this one
    smile_interpolation: str = "linear"
    has_correlations: bool = True
    is_sparse: bool = False  # with few expiries and tenors, and smiles on only some of those
    front_vol: tuple[float, float] = (-0.1, 0.4)  # how far above `long_vol` a forward's ends, as a share of it
    has_options: bool = True

    @property
    def curve_tenors(self) -> tuple[str, ...]:
        reach = self.longest_trade + LONGEST_CMS + 2
        return tuple(tenor for tenor in (*_CURVE_TENORS, *_FAR_TENORS) if Tenor.parse(tenor).years <= reach)


_EURIBOR, _ESTR = "EUR-EURIBOR-6M", "EUR-ESTR"
MARKET_KINDS = (
    MarketKind("sofr", "USD-SOFR", (0.03, 0.053), (0.032, 0.043), (0.0062, 0.0075), 60),
    MarketKind("negative", _EURIBOR, (-0.007, -0.003), (0.001, 0.012), (0.004, 0.005), 60, discount_index=_ESTR),
    MarketKind("black", "USD-LIBOR-3M", (0.035, 0.06), (0.045, 0.06), (0.006, 0.0075), black_shift=0.0),
    MarketKind("stressed", "GBP-SONIA", (0.045, 0.065), (0.03, 0.045), (0.0105, 0.012)),
    MarketKind(
        "shifted_basis",
        _EURIBOR,
        (-0.005, 0.005),
        (0.01, 0.025),
        (0.004, 0.005),
        black_shift=0.03,
        discount_index=_ESTR,
        basis_index="EUR-EURIBOR-3M",
        has_correlations=False,
    ),
    MarketKind("sabr", "JPY-TONA", (-0.001, 0.007), (0.012, 0.025), (0.003, 0.0045), smile_interpolation="sabr"),
    MarketKind("sparse", _EURIBOR, (0.015, 0.035), (0.025, 0.035), (0.005, 0.007), is_sparse=True),
    MarketKind("inverted", "USD-SOFR", (0.065, 0.085), (0.02, 0.03), (0.006, 0.0075), front_vol=(0.7, 1.2)),
    MarketKind("high_rate", "ZAR-JIBAR-3M", (0.09, 0.15), (0.1, 0.14), (0.013, 0.017)),
)


@dataclass(frozen=True)
class Market:
    kind: MarketKind
    economy: Economy
    linked: LinkedMarket

    @property
    def as_of(self) -> int:
        return self.linked.world.as_of

    @property
    def index(self) -> Index:
        return make_index(self.kind.index)

    def years_to(self, day: int) -> float:
        return (day - self.as_of) / 365.25

    @property
    def expiries(self) -> tuple[str, ...]:
        quoted = _SPARSE_EXPIRIES if self.kind.is_sparse else _EXPIRIES
        return tuple(expiry for expiry in quoted if Tenor.parse(expiry).years <= self.kind.longest_trade)

    @property
    def swap_tenors(self) -> tuple[str, ...]:
        return _SPARSE_TENORS if self.kind.is_sparse else _SWAP_TENORS

    def quotes(self) -> list[Row]:
        return [*self.linked.rows(), *self.option_quotes]

    @cached_property
    def option_quotes(self) -> list[Row]:
        return [*self._volatility_quotes(), *self._correlation_quotes()] if self.kind.has_options else []

    def _correlation_quotes(self) -> Iterator[Row]:
        for years in (1, 2, 5, 10, 20) if self.kind.has_correlations else ():
            cells = {"type": "correlation", "index": self.kind.index, "expiry": f"{years}Y", "tenor": "10Y-2Y"}
            yield cells | {"value": f"{self.economy.correlation(years, 10, 2):.4f}"}

    def _volatility_quotes(self) -> Iterator[Row]:
        last, period = Tenor.parse(self.kind.curve_tenors[-1]).years, self.index.cap_frequency.years
        for expiry in self.expiries:
            years = Tenor.parse(expiry).years
            yield from self._smile("caplet", {"expiry": expiry}, years, period)
            for tenor in self.swap_tenors:
                if years + Tenor.parse(tenor).years < last:
                    yield from self._smile("swaption", {"expiry": expiry, "tenor": tenor}, years, float(tenor[:-1]))

    def _smile(self, instrument: str, cells: Row, expiry: float, tenor: float) -> Iterator[Row]:
        economy, shift = self.economy, self.kind.black_shift
        forward = economy.swap_rate(expiry, tenor)
        lowest, highest = economy.strikes(expiry, tenor, [-_FURTHEST_QUOTE, _FURTHEST_QUOTE]) - forward
        offsets = OFFSETS_BP[(lowest < OFFSETS_BP / 1e4) & (highest > OFFSETS_BP / 1e4)]
        if self.kind.is_sparse and instrument == "swaption" and cells["expiry"] not in _SPARSE_SMILES:
            offsets = offsets[offsets == 0]
        strikes = forward + offsets / 1e4
        values = economy.time_values(expiry, tenor, strikes)
        if shift is None:
            cells = cells | {"type": f"{instrument}_normal_vol"}
            deviations = implied_normal_deviation(values, forward, strikes)
        else:
            cells = cells | {"type": f"{instrument}_black_vol"} | ({"shift": f"{shift:.2%}"} if shift else {})
            deviations = implied_black_deviation(values, np.full(len(strikes), forward + shift), strikes + shift)
        for offset, volatility in zip(offsets, deviations / np.sqrt(expiry), strict=True):
            strike = f"ATM{offset:+}bp" if offset else "ATM"
            yield cells | {"index": self.kind.index, "strike": strike, "value": f"{volatility:.5%}"}


def curves_alone(number: int, random: Random) -> MarketKind:
    """Such a market needs no calibration, so a run can afford many of them."""
    discount, *others = pick(random, list(CURRENCIES.values())).indices
    index, levels = pick(random, (discount, *others)), (-0.005, 0.06)
    name = f"{CURVES_ALONE}_{number}"
    return MarketKind(name, index, levels, levels, (0.006, 0.007), 8, discount_index=discount, has_options=False)


def _own_rates(kind: MarketKind, economy: Economy, basis: float) -> Rates:
    spreads = {kind.discount_index: -basis, kind.basis_index: -basis / 2, kind.index: 0.0}
    basis_swaps = {kind.index: kind.basis_index} if kind.basis_index else {}
    return Rates(economy, {name: spread for name, spread in spreads.items() if name}, basis_swaps)


def draw_market(kind: MarketKind, random: Random) -> Market:
    uniform = random.uniform
    economy = Economy(
        short_rate=uniform(*kind.short_rate),
        long_rate=uniform(*kind.long_rate),
        curve_speed=uniform(0.15, 0.5),
        long_vol=uniform(*kind.long_vol),
        hump=(uniform(*kind.front_vol), uniform(0.1, 0.25), uniform(0.25, 0.45)),
        correlation_decay=uniform(0.03, FASTEST_DECAY),
        displacement=uniform(0.08, 0.25) if kind.black_shift is None else kind.black_shift,
        vol_dispersion=uniform(0.12, 0.22),
        skew=uniform(-0.08, 0.08) if kind.black_shift is None else uniform(-0.15, -0.05),
    )
    rates, day = _own_rates(kind, economy, uniform(0.001, 0.003)), _FIRST_DATE + int(random.integers(_DATE_SPAN))
    currencies = pick(random, (2, 2, 3) if kind.has_options else (2, 3, 3, 4))
    return Market(kind, economy, draw_linked_market(random, rates, day, kind.curve_tenors, currencies))
