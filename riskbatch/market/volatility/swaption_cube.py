"""A cube holds swaption volatilities by expiry, tenor and strike: an at-the-money surface with a smile on top."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from riskbatch.errors import InputError, PricingError
from riskbatch.market.conventions.dates import Tenor, years
from riskbatch.market.conventions.indices import Index
from riskbatch.market.curves.discount import Curves
from riskbatch.market.quotes import Quote
from riskbatch.market.swaps import Swaps, standard_swaps
from riskbatch.market.volatility.forward_moves import ForwardMoves
from riskbatch.market.volatility.smiles import Knots, Smiles, quoted_values, repair_notes
from riskbatch.numerics.arrays import Flags, Floats, Ints, offsets_of
from riskbatch.numerics.interpolation import Scatter, interpolate_each, interpolate_rows
from riskbatch.numerics.sabr import SabrSmiles

# A smile is bad if a further out-of-the-money option costs more, by this share of the at-the-money value.
_ARBITRAGE_LIMIT = 0.02
_LOW_STRIKES = np.linspace(1.0, 0.04, 33)


@dataclass(frozen=True)
class SmileSettings:
    interpolation: Literal["linear", "sabr"] = "linear"
    beta: float = 0.0
    shift: float = 0.0  # for SABR on normal quotes; Black quotes bring their own
    max_error: float = 0.05  # of a SABR fit, as a share of the at-the-money volatility
    sticky: Literal["forward", "strike"] = "forward"  # what a smile stays with when a bump or a shock moves the curves


@dataclass(frozen=True)
class SwaptionQuotes:
    """The quotes lie in a table by (node, strike). A short row repeats its last quote, and `real` is False there."""

    labels: tuple[str, ...]
    expiries: Ints
    swaps: Swaps
    shifts: Floats | None
    rows: Ints
    strikes: Floats
    relative: Flags
    real: Flags

    @classmethod
    def lay_out(cls, quotes: Sequence[tuple[int, Quote]], index: Index, as_of: int) -> "SwaptionQuotes":
        nodes: dict[tuple[int, Tenor], list[tuple[int, Quote]]] = {}
        dates = {when: _expiry_date(when, index, as_of) for when in {quote.expiry for _, quote in quotes}}
        for row, quote in quotes:
            assert isinstance(quote.tenor, Tenor)
            nodes.setdefault((dates[quote.expiry], quote.tenor), []).append((row, quote))
        keys = sorted(nodes)
        for (_, rival), *others in nodes.values():
            for _, quote in others:
                if quote.expiry != rival.expiry:
                    raise InputError.at(
                        quote.place, f"{quote.label} expires with {rival.label} ({rival.place}); write both one way"
                    )
        expiries = np.array([expiry for expiry, _ in keys])
        starts = index.spot(expiries)
        ends = np.array([tenor.after(start) for start, (_, tenor) in zip(starts, keys, strict=True)])
        counts = np.array([len(nodes[key]) for key in keys])
        flat = [item for key in keys for item in nodes[key]]
        columns = np.arange(counts.max())
        table = offsets_of(counts)[:-1, None] + np.minimum(columns, counts[:, None] - 1)
        strikes = np.array([quote.strike for _, quote in flat], np.float64)
        return cls(
            tuple(nodes[key][0][1].bucket for key in keys),
            expiries,
            standard_swaps(index, starts, ends),
            None if flat[0][1].is_normal else np.array([nodes[key][0][1].shift for key in keys]),
            np.array([row for row, _ in flat])[table],
            strikes[table, 0],
            strikes[table, 1] > 0,
            columns < counts[:, None],
        )


def _expiry_date(when: Tenor | int | None, index: Index, as_of: int) -> int:
    assert when is not None
    return index.option_expiry(as_of, when) if isinstance(when, Tenor) else when


@dataclass(frozen=True)
class SwaptionCube:
    quotes: SwaptionQuotes
    settings: SmileSettings
    as_of: int
    forwards: Floats  # of the nodes, on the curves that the cube was built with
    level: Scatter  # the at-the-money volatility, the shift, and 1 where that volatility is itself a quote
    usable: Floats  # by (node, strike): the strike less the forward, or NaN where there is no good quote
    rejected: dict[int, str]
    sabr: Scatter | None = None  # ρ and ν
    missed: dict[int, float] = field(default_factory=dict)  # the smiles that SABR does not fit
    spreads: Scatter | None = None  # at `offsets`, over the at-the-money volatility or over SABR
    offsets: Floats = field(default_factory=lambda: np.zeros(1))
    quoted: Scatter | None = None  # at `offsets`, 1 where a smile has a quote
    moves: ForwardMoves | None = None  # since it was built, if its smiles stay at their strikes

    @property
    def notes(self) -> list[str]:
        labels = self.quotes.labels
        notes = [
            f"{labels[node]}: {why}; it keeps its at-the-money quote and takes its neighbours' smile"
            for node, why in sorted(self.rejected.items())
        ]
        if self.missed:
            named = ", ".join(labels[node] for node in sorted(self.missed)[:5]) + ", ..." * (len(self.missed) > 5)
            notes.append(
                f"SABR misses {len(self.missed)} smiles, by up to {max(self.missed.values()):.1%} of the volatility "
                f"({named}); their misses are added back linearly. Another sabr.beta or sabr.shift may fit"
            )
        # A Black smile on a negative forward has no prices, and fails the trades that read it.
        nodes = np.flatnonzero(self.forwards + (np.inf if self.quotes.shifts is None else self.quotes.shifts) > 0)
        nodes = nodes[np.isfinite(self.usable[nodes]).sum(axis=1) > 1]
        if len(nodes):
            smiles = self.smiles(self.quotes.expiries[nodes], self.quotes.swaps.tenors[nodes], self.forwards[nodes])
            notes += repair_notes(smiles, [labels[node] for node in nodes], "swaption smiles")
        return notes

    def smiles(self, expiries: Ints, tenors: Floats, forwards: Floats) -> Smiles:
        if self.moves is None or self.spreads is None or not len(forwards):
            return self._around(expiries, tenors, forwards)
        return replace(self._around(expiries, tenors, forwards - self.moves.at(expiries, tenors)), forwards=forwards)

    def _around(self, expiries: Ints, tenors: Floats, forwards: Floats) -> Smiles:
        times = years(np.maximum(expiries - self.as_of, 0))
        level = self.level.at(times, tenors)
        at_the_money = level[:, :1]
        shifts = None if self.quotes.shifts is None else level[:, 1]
        parameters = None if self.sabr is None else self.sabr.at(times, tenors)
        spreads = None if self.spreads is None else self.spreads.at(times, tenors)

        def volatilities(strikes: Floats) -> Floats:
            offsets, smile = strikes - forwards[:, None], np.broadcast_to(at_the_money, strikes.shape)
            if parameters is not None:
                sabr = _sabr(self.settings, forwards, times, at_the_money[:, 0], shifts)
                smile = sabr.volatilities(sabr.forward + offsets, parameters[:, :1], parameters[:, 1:])
            return smile if spreads is None else smile + interpolate_rows(self.offsets, spreads, offsets)

        if self.quoted is None:
            return Smiles(forwards, times, shifts, volatilities)
        shares = self.quoted.at(times, tenors)
        weights = np.where((self.offsets == 0) & (level[:, 2:] > 0), np.inf, np.where(shares > 0, shares, -1.0))
        strikes = forwards[:, None] + self.offsets
        if parameters is not None:
            sabr = _sabr(self.settings, forwards, times, at_the_money[:, 0], shifts)
            if sabr.is_bounded:
                # The smile turns flat at its lowest strike, and bends sharply just above.
                low = sabr.forward * ((sabr.lowest_strike / sabr.forward) ** _LOW_STRIKES - 1)
                strikes, weights = np.hstack([strikes, forwards[:, None] + low]), np.hstack([weights, 0 * low])
        return Smiles(forwards, times, shifts, volatilities, Knots(strikes, weights, parameters is None))


def _sabr(
    settings: SmileSettings, forwards: Floats, times: Floats, at_the_money: Floats, shifts: Floats | None
) -> SabrSmiles:
    shifted = forwards + (settings.shift if shifts is None else shifts)
    if (settings.beta > 0 or shifts is not None) and shifted.min() <= 0:
        raise PricingError(
            f"SABR with beta {settings.beta:g} needs positive shifted forwards, and one is {forwards.min():.4%}; "
            "raise the job key sabr.shift"
        )
    return SabrSmiles(shifted[:, None], times[:, None], at_the_money[:, None], settings.beta, shifts is None)


def _arbitrage(forwards: Floats, offsets: Floats, deviations: Floats, shifts: Floats | None) -> Flags:
    """Return whether each smile has an option that gets dearer further out of the money. `offsets` must ascend."""
    shift = None if shifts is None else shifts[:, None]
    column = forwards[:, None]
    calls = quoted_values(column, column + offsets, deviations, shift, 1.0)
    puts = calls + offsets
    excess = np.maximum(np.diff(calls), -np.diff(puts)).max(axis=1, initial=0.0)
    return excess > _ARBITRAGE_LIMIT * np.minimum(calls, puts).max(axis=1)


def build_cube(
    quotes: SwaptionQuotes, values: Floats, curves: Curves, settings: SmileSettings, base: SwaptionCube | None = None
) -> SwaptionCube:
    """Build a cube. A bumped one rejects the smiles that its `base` did, so that risk sees no smile come or go."""
    times, tenors = years(quotes.expiries - curves.as_of), quotes.swaps.tenors
    forwards = quotes.swaps.par_rates(curves)
    offsets = np.where(quotes.relative, quotes.strikes, quotes.strikes - forwards[:, None])
    order = np.argsort(offsets, axis=1, kind="stable")
    offsets, vols = np.take_along_axis(offsets, order, 1), np.take_along_axis(values[quotes.rows], order, 1)
    real = np.take_along_axis(quotes.real, order, 1)
    at_the_money = interpolate_each(np.zeros(1), offsets, vols)[:, 0]
    shifts = np.zeros(len(times)) if quotes.shifts is None else quotes.shifts
    firm = (quotes.relative & (quotes.strikes == 0)).any(axis=1) | (real.sum(axis=1) == 1)
    level = Scatter.through(times, tenors, np.column_stack([at_the_money, shifts, firm]))

    smiled = np.flatnonzero(real.sum(axis=1) > 1)
    rejected = {} if base is None else dict(base.rejected)
    node_shifts = None if quotes.shifts is None else shifts[smiled]
    if base is None and len(smiled):
        deviations = vols[smiled] * np.sqrt(times[smiled, None])
        for node in smiled[_arbitrage(forwards[smiled], offsets[smiled], deviations, node_shifts)]:
            rejected[int(node)] = "its smile makes an option dearer as it moves out of the money"

    good = smiled[~np.isin(smiled, list(rejected))]
    usable = np.where(real, offsets, np.nan)
    usable[list(rejected)] = np.nan
    usable[list(rejected), 0] = 0.0
    cube = SwaptionCube(quotes, settings, curves.as_of, forwards, level, usable, rejected)
    if not len(good):
        return cube

    spreads = vols[good] - at_the_money[good, None]
    if settings.interpolation == "sabr":
        sabr = _sabr(
            settings, forwards[good], times[good], at_the_money[good], None if quotes.shifts is None else shifts[good]
        )
        parameters, misses, errors = _fit_sabr(sabr, offsets[good], vols[good], real[good])
        missed = {int(node): error for node, error in zip(good, errors, strict=True) if not error <= settings.max_error}
        missed = missed if base is None else base.missed
        cube = replace(cube, sabr=Scatter.through(times[good], tenors[good], parameters), missed=missed)
        spreads = np.where(np.isin(good, list(missed))[:, None], -misses, 0.0)
    knots = np.unique(np.append(offsets[good], 0.0))
    table = interpolate_each(knots, offsets[good], spreads)
    cube = replace(cube, offsets=knots, spreads=Scatter.through(times[good], tenors[good], table))
    if base is not None and quotes.relative.all():
        return replace(cube, quoted=base.quoted)
    quoted = np.zeros(table.shape)
    np.put_along_axis(quoted, np.searchsorted(knots, offsets[good]), 1.0, axis=1)
    return replace(cube, quoted=Scatter.through(times[good], tenors[good], quoted))


def _fit_sabr(sabr: SabrSmiles, offsets: Floats, quotes: Floats, real: Flags) -> tuple[Floats, Floats, Floats]:
    """Return each smile's ρ and ν, its misses, and their weighted RMS as a share of the volatility."""
    strikes = sabr.forward + offsets
    # Quotes many deviations out carry almost no value, and must not bend the fit near the money.
    distance = offsets / (sabr.at_the_money * (1.0 if sabr.normal else sabr.forward) * np.sqrt(sabr.time))
    weights = real / (1 + (distance / 2) ** 2)
    within = np.clip(strikes / sabr.lowest_strike - 1, 0.0, 1.0) if sabr.is_bounded else 1.0
    rho, nu = sabr.fit(strikes, quotes, weights * within)
    misses = sabr.volatilities(strikes, rho, nu) - quotes
    errors = np.sqrt(((weights * misses / sabr.at_the_money) ** 2).sum(axis=1) / (weights**2).sum(axis=1))
    return np.column_stack([rho, nu]), misses, errors
