"""This module prices calibration options by simulation, with importance sampling and a control variate.

Each expiry is simulated alone, so that it gets its own principal components on the best Sobol dimensions. Its draws
get the drift that makes its deflated annuities flat. The control is the same option when its annuity and its displaced
rate are exponentials of the draws, with the slopes that the model gives them. Black's formula prices that.
"""

from typing import NamedTuple

import numpy as np

from riskbatch.models.calibration.options import CalibrationOptions
from riskbatch.models.calibration.smile_options import SmileOptions, blocks
from riskbatch.models.markov_functional.dynamics import FunctionalDynamics
from riskbatch.models.markov_functional.paths import PlannedBaskets, ranked_draws
from riskbatch.numerics.arrays import Floats, Ints, Singles
from riskbatch.numerics.jit import kernel
from riskbatch.numerics.lanes import LANES, double, lane_sum, load, single, store, whole_lanes
from riskbatch.numerics.options import black, normal_pdf
from riskbatch.numerics.vector_math import exp, expm1_single

_BLOCK = 2048
_LEAST_SHARE = 1e-3  # of today's annuity or displaced rate, on the points that give the control's slopes


class _Controls(NamedTuple):
    """The weighted annuity is exp(a · z − ½ a²), and the displaced rate its level times exp(r · z − a · r − ½ r²)."""

    drift: Singles  # of the draws, for importance sampling
    annuities: Singles  # a, by (option, draw)
    rates: Singles  # r
    shifts: Floats  # the constants in the two exponents
    levels: Floats
    moves: Floats  # from the forward to each strike

    @classmethod
    def of(cls, planned: PlannedBaskets, forwards: Floats, levels: Floats, moves: Floats) -> "_Controls":
        count = planned.draws
        points = np.eye(count, count + -count % (LANES // 2), dtype=np.float32)

        floating, annuity = np.split(planned.on_ranked_draws(np.hstack([points, -points])), 2)
        shares = annuity, 1 + (floating / np.maximum(annuity, 1e-300) - forwards[:, None]) / levels[:, None]
        up, down = np.split(np.log(np.maximum(shares, _LEAST_SHARE)), 2, axis=2)
        annuities, rates = (up - down)[..., :count] / 2
        drift = annuities.mean(axis=0).astype(np.float32)
        annuities, rates = (annuities - drift).astype(np.float32), rates.astype(np.float32)
        a, r = annuities.astype(np.float64), rates.astype(np.float64)
        return cls(drift, annuities, rates, -0.5 * np.array([a * a, r * (r + 2 * a)]).sum(axis=2), levels, moves)

    def switched_off(self) -> "_Controls":
        """Return controls that are constant, and no drift."""
        return self._replace(**{name: 0 * getattr(self, name) for name in ("drift", "annuities", "rates", "shifts")})

    def values(self) -> Floats:
        """Return the calls' and the puts' means."""
        deviations, levels = np.linalg.norm(self.rates.astype(np.float64), axis=1)[:, None], self.levels[:, None]
        return black(levels, levels + self.moves, deviations, np.reshape([1.0, -1.0], (2, 1, 1)))


@kernel
def _add_excess(sums: Floats, observed: Floats, strikes: Floats, normals: Singles, controls: _Controls) -> None:
    """Add each call's and put's payoffs less those of its control."""
    options, count = controls.rates.shape
    own, totals = np.empty((count, LANES), np.float32), np.zeros((options, strikes.shape[1], 2, LANES))
    for p in range(0, whole_lanes(observed.shape[1]), LANES):
        exponent = double(0)
        for k in range(count):
            store(own, k, 0, load(normals, k, p))
            exponent -= controls.drift[k] * (double(load(own, k, 0)) + 0.5 * controls.drift[k])
        weight = exp(exponent)
        for n in range(options):
            a, r = single(controls.shifts[0, n]), single(controls.shifts[1, n])
            for k in range(count):
                a, r = a + controls.annuities[n, k] * load(own, k, 0), r + controls.rates[n, k] * load(own, k, 0)
            annuity, move = 1 + double(expm1_single(a)), controls.levels[n] * double(expm1_single(r))
            for s in range(strikes.shape[1]):
                gain = weight * (load(observed, n, p) - strikes[n, s] * load(observed, options + n, p))
                control = annuity * (move - controls.moves[n, s])
                store(totals, n, s, 0, 0, load(totals, n, s, 0, 0) + max(gain, 0) - max(control, 0))
                store(totals, n, s, 1, 0, load(totals, n, s, 1, 0) + max(-gain, 0) - max(-control, 0))
    for n in range(options):
        for s in range(strikes.shape[1]):
            for side in range(2):
                sums[side, n, s] += lane_sum(load(totals, n, s, side, 0))


class _Expiry(NamedTuple):
    rows: Ints
    planned: PlannedBaskets
    strikes: Floats
    controls: _Controls


class SimulatedOptions:
    """These options are planned once under one model, and can then be simulated on any stream."""

    def __init__(self, model: FunctionalDynamics, options: CalibrationOptions, is_controlled: bool = True) -> None:
        self._options, self._expiries, strip = options, list[_Expiry](), model.lmm.strip
        baskets = SmileOptions(options, np.ones(options.strikes.shape)).baskets(strip.grid.as_of)
        # Another curve's forward can lie below the strip's displacement, so the level is the strip's own.
        middles = (baskets.dates + baskets.maturities[baskets.offsets[1:] - 1])[: len(options)] / 2
        levels = np.interp(middles, strip.grid.dates[:-1], strip.levels)
        for date in np.unique(baskets.dates):
            rows = np.flatnonzero(baskets.dates[: len(options)] == date)
            planned = PlannedBaskets.of(
                model, baskets.take(np.append(rows, len(options) + rows)), np.iinfo(np.int64).max
            )
            controls = _Controls.of(planned, options.forwards[rows], levels[rows], options.offsets[rows])
            controls = controls if is_controlled else controls.switched_off()
            self._expiries.append(_Expiry(rows, planned, options.strikes[rows], controls))

    def volatilities(self, stream: int, paths: int, put_share: float = 0.5) -> Floats:
        """Return the normal volatilities. Each stream is independent of the others.

        At the money the estimate blends the call and the put, and `put_share` is the put's part.
        """
        options, size = self._options, min(paths, _BLOCK)
        sums = [np.zeros((2, *each.strikes.shape)) for each in self._expiries]
        for draws in blocks(paths, stream, size):
            normals = ranked_draws(draws, max(each.planned.draws for each in self._expiries))
            for own, (_, planned, strikes, controls) in zip(sums, self._expiries, strict=True):
                _add_excess(
                    own,
                    planned.on_ranked_draws(normals[: planned.draws] + controls.drift[:, None]),
                    strikes,
                    normals,
                    controls,
                )
        values = np.empty((2, *options.strikes.shape))
        for own, each in zip(sums, self._expiries, strict=True):
            values[:, each.rows] = own / paths + each.controls.values()
        (calls, puts), deviations = values, options.volatilities * np.sqrt(options.times)[:, None]
        hedge = put_share * normal_pdf(options.offsets / deviations) ** 2 / normal_pdf(np.zeros(1)) ** 2
        noise = calls - puts + options.offsets
        return options.implied(
            np.maximum(np.where(options.offsets >= 0, calls - hedge * noise, puts + hedge * noise), 1e-14)
        )
