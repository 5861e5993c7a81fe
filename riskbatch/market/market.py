"""One currency's solved market: curves and volatility surfaces."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from riskbatch.errors import PricingError
from riskbatch.market.bootstrap import CurveSolution, solve_curves
from riskbatch.market.caplet_surface import CapletSurface, build_caplets
from riskbatch.market.curves import Curves
from riskbatch.market.indices import Index
from riskbatch.market.market_data import MarketData, surface_for
from riskbatch.market.mid_curve import Front, front_of, mid_curve_smiles
from riskbatch.market.rates import SingleRates, SwapRates
from riskbatch.market.smiles import Smiles
from riskbatch.market.swaption_cube import SwaptionCube, build_cube
from riskbatch.numerics.arrays import Floats, Ints

Surface = TypeVar("Surface", SwaptionCube, CapletSurface)


class _Surfaces(Mapping[str, Surface | str]):
    """Each is built when it is first read: most trades read one surface or none, and a ladder has hundreds."""

    def __init__(self, builders: dict[str, Callable[[], Surface | str]]) -> None:
        self._builders: dict[str, Callable[[], Surface | str]] = builders
        self._built: dict[str, Surface | str] = {}

    def __getitem__(self, name: str) -> Surface | str:
        if name not in self._built:
            self._built[name] = self._builders[name]()
        return self._built[name]

    def __contains__(self, name: object) -> bool:
        return name in self._builders

    def __iter__(self) -> Iterator[str]:
        return iter(self._builders)

    def __len__(self) -> int:
        return len(self._builders)


@dataclass(frozen=True)
class Market:
    """A surface that could not be built is held as the reason why, for the trades that need it."""

    curves: Curves
    indices: Mapping[str, Index]
    cubes: Mapping[str, SwaptionCube | str]
    caplet_surfaces: Mapping[str, CapletSurface | str]
    solutions: dict[str, CurveSolution]

    @property
    def as_of(self) -> int:
        return self.curves.as_of

    @property
    def notes(self) -> list[str]:
        notes = list(dict.fromkeys(self.curves.failures.values()))
        surfaces: list[SwaptionCube | CapletSurface | str] = [*self.cubes.values(), *self.caplet_surfaces.values()]
        for surface in surfaces:
            notes += [surface] if isinstance(surface, str) else surface.notes
        return notes

    def cube(self, index: str) -> SwaptionCube:
        return _pick(index, self.cubes, "swaption")

    def caplets(self, index: str) -> CapletSurface:
        return _pick(index, self.caplet_surfaces, "cap or caplet")

    def surface(self, rates: SingleRates) -> SwaptionCube | CapletSurface:
        return self.cube(rates.index) if isinstance(rates, SwapRates) else self.caplets(rates.index)

    def smiles(self, rates: SingleRates) -> Smiles:
        forwards, front = rates.forwards(self.curves), self.front(rates, self.curves)
        return read_surface(self.surface(rates), *place_on_surface(rates, self.as_of), forwards, front)

    def front(self, rates: SingleRates, curves: Curves) -> Floats | None:
        """What a mid-curve volatility needs from these curves, or None if no swap starts late."""
        return front_of(self.indices[rates.index], rates, curves) if isinstance(rates, SwapRates) else None


def read_surface(
    surface: SwaptionCube | CapletSurface, dates: Ints, terms: Floats, forwards: Floats, front: Floats | None
) -> Smiles:
    if front is None:
        return surface.smiles(dates, terms, forwards)
    assert isinstance(surface, SwaptionCube)
    return mid_curve_smiles(surface, dates, terms, forwards, Front(*front))


def place_on_surface(rates: SingleRates, as_of: int) -> tuple[Ints, Floats]:
    """What a surface's `smiles` takes before the forwards."""
    return rates.fixing, rates.swaps.tenors if isinstance(rates, SwapRates) else rates.variance_times(as_of)


def _pick(index: str, surfaces: Mapping[str, Surface | str], options: str) -> Surface:
    source = surface_for(index, surfaces)
    if source is None:
        raise PricingError(f"the market has no {options} volatilities for {index}")
    surface = surfaces[source]
    if isinstance(surface, str):
        raise PricingError(surface)
    return surface


def _surface(
    what: str,
    build: Callable[[Surface | None], Surface] | str | None,
    base: Mapping[str, Surface | str] | None,
    name: str,
) -> Surface | str:
    """In place of `build` there is a reason why it cannot be built, or None if it is the base's."""
    old = None if base is None else base[name]
    if isinstance(old, str) or build is None:
        assert old is not None
        return old
    try:
        if isinstance(build, str):
            raise PricingError(build)
        return build(old)
    except PricingError as error:
        return f"the {name} {what} cannot be built: {error}"


def build_market(
    data: MarketData, values: Floats | None = None, base: Market | None = None, solved: Curves | None = None
) -> Market:
    """Solve a market, for its own quotes or others. A small bump passes the market of `data` as its `base`,
    and shares with it what did not move. It may bring its curves already `solved`."""
    quotes = data.values if values is None else values
    moved = quotes != data.values
    if base is not None and not any(moved[curve.rows].any() for curve in data.curves):
        curves, solutions = base.curves, base.solutions
    elif base is not None and solved is not None:
        curves, solutions = solved.without_rounding(base.curves), base.solutions
    else:
        curves, solutions = solve_curves(
            data.curves, quotes, data.as_of, data.discount_index, base.solutions if base else None
        )
        curves = curves if base is None else curves.without_rounding(base.curves)

    def builder(
        rows: Ints, reads_curves: bool, build: Callable[[Any], Surface]
    ) -> Callable[[Any], Surface] | str | None:
        if base is not None and not moved[rows].any() and (curves is base.curves or not reads_curves):
            return None
        if quotes[rows].min() <= 0:
            return f"{data.quotes[rows.flat[quotes[rows].argmin()]].label} is shocked to 0 or below"
        return build

    cubes: dict[str, Callable[[], SwaptionCube | str]] = {}
    caplets: dict[str, Callable[[], CapletSurface | str]] = {}
    for name, cube in data.swaptions.items():
        reads_curves = data.smile.interpolation == "sabr" or not cube.relative.all()
        own = builder(cube.rows, reads_curves, partial(build_cube, cube, quotes, curves, data.smile))
        cubes[name] = partial(_surface, "swaption cube", own, base.cubes if base else None, name)
    for name, caps in data.caps.items():
        other = builder(caps.rows, True, partial(build_caplets, caps, quotes, curves))
        caplets[name] = partial(_surface, "caplet surface", other, base.caplet_surfaces if base else None, name)
    return Market(curves, data.indices, _Surfaces(cubes), _Surfaces(caplets), solutions)
