"""A market holds a currency's solved curves and volatility surfaces, and any other currency's that they need."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TypeVar

from riskbatch.errors import PricingError
from riskbatch.market.conventions.indices import Index
from riskbatch.market.curves.bootstrap import CurveSolution, solve_curves
from riskbatch.market.curves.discount import Curves
from riskbatch.market.market_data import MarketData, in_currency_of, surface_for
from riskbatch.market.rates import SingleRates, SwapRates
from riskbatch.market.volatility.caplet_surface import CapletSurface, build_caplets
from riskbatch.market.volatility.correlations import Correlations
from riskbatch.market.volatility.forward_moves import ForwardMoves
from riskbatch.market.volatility.mid_curve import Front, front_of, mid_curve_smiles
from riskbatch.market.volatility.smiles import Smiles
from riskbatch.market.volatility.swaption_cube import SwaptionCube, build_cube
from riskbatch.numerics.arrays import Floats, Ints

Surface = TypeVar("Surface", SwaptionCube, CapletSurface)
Held = TypeVar("Held")


class _Surfaces(Mapping[str, Surface | str]):
    """A surface is built when it is first read: most trades read one surface or none, and a ladder has hundreds."""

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
    has_positive_volatilities: bool = True
    spreads: Mapping[str, Correlations] = field(default_factory=dict)
    smile_curves: Curves | None = None  # those that the surfaces are built on, if smiles stay at their strikes

    @property
    def as_of(self) -> int:
        return self.curves.as_of

    @property
    def notes(self) -> list[str]:
        notes = list(dict.fromkeys(self.curves.failures.values()))
        surfaces: list[SwaptionCube | CapletSurface | str] = [*self.cubes.values(), *self.caplet_surfaces.values()]
        for surface in surfaces:
            notes += [surface] if isinstance(surface, str) else surface.notes
        return notes + [each.flaw for each in self.spreads.values() if each.flaw]

    def _own(self, index: str, surfaces: Mapping[str, Held]) -> Mapping[str, Held]:
        return in_currency_of(index, surfaces, self.indices) if self.curves.links.currencies else surfaces

    def cube(self, index: str) -> SwaptionCube:
        cube = _pick(index, self._own(index, self.cubes), "swaption")
        if cube.moves is None or index in self.cubes:
            return cube
        # An index that borrows the cube has its smiles around its own forwards, so it is their moves that count.
        return replace(cube, moves=replace(cube.moves, index=self.indices[index]))

    def caplets(self, index: str) -> CapletSurface:
        return _pick(index, self._own(index, self.caplet_surfaces), "cap or caplet")

    def correlations(self, index: str) -> Correlations | None:
        """Return the correlations that serve an index, or None if there are no quotes."""
        source = surface_for(index, self._own(index, self.spreads))
        return None if source is None else self.spreads[source]

    def surface(self, rates: SingleRates) -> SwaptionCube | CapletSurface:
        return self.cube(rates.index) if isinstance(rates, SwapRates) else self.caplets(rates.index)

    def smiles(self, rates: SingleRates) -> Smiles:
        forwards, front = rates.forwards(self.curves), self.front(rates, self.curves)
        return read_surface(self.surface(rates), *place_on_surface(rates, self.as_of), forwards, front)

    def front(self, rates: SingleRates, curves: Curves) -> Floats | None:
        """Return what a mid-curve volatility needs from these curves, or None if no swap starts late."""
        return front_of(self.indices[rates.index], rates, curves) if isinstance(rates, SwapRates) else None


def read_surface(
    surface: SwaptionCube | CapletSurface, dates: Ints, terms: Floats, forwards: Floats, front: Floats | None
) -> Smiles:
    if front is None:
        return surface.smiles(dates, terms, forwards)
    assert isinstance(surface, SwaptionCube)
    return mid_curve_smiles(surface, dates, terms, forwards, Front(*front))


def place_on_surface(rates: SingleRates, as_of: int) -> tuple[Ints, Floats]:
    """Return the arguments that a surface's `smiles` takes before the forwards."""
    return rates.fixing, rates.swaps.tenors if isinstance(rates, SwapRates) else rates.variance_times(as_of)


def _pick(index: str, surfaces: Mapping[str, Surface | str], options: str) -> Surface:
    source = surface_for(index, surfaces)
    if source is None:
        raise PricingError(f"the market has no {options} volatilities for {index}")
    surface = surfaces[source]
    if isinstance(surface, str):
        raise PricingError(surface)
    return surface


def _built(
    what: str, build: Callable[[Surface | None], Surface], base: Mapping[str, Surface | str] | None, name: str
) -> Surface | str:
    """Build a surface from the base's, or return why it cannot be. Where the base has none, a bump gives its reason."""
    start = None if base is None else base[name]
    if isinstance(start, str):
        return start
    try:
        return build(start)
    except PricingError as error:
        return f"the {name} {what} cannot be built: {error}"


def _unmoved(base: Mapping[str, Surface | str], name: str) -> Surface | str:
    return base[name]


def _from_positive_quotes(
    data: MarketData, quotes: Floats, rows: Ints, build: Callable[[Surface | None], Surface], start: Surface | None
) -> Surface:
    if quotes[rows].min() <= 0:
        raise PricingError(f"{data.quotes[rows.flat[quotes[rows].argmin()]].label} is shocked to 0 or below")
    return build(start)


def _smile_curves(data: MarketData, curves: Curves, base: Market | None) -> Curves | None:
    if data.smile.sticky == "forward":
        return None
    if base is not None:
        return base.smile_curves
    return curves if data.unshocked is None else replace(data.with_shifts({}), values=data.unshocked).solved_curves()


def _held_by_strike(build: Callable[[], SwaptionCube | str], moves: ForwardMoves) -> SwaptionCube | str:
    cube = build()
    return cube if isinstance(cube, str) else replace(cube, moves=None if moves.moved is moves.quoted_on else moves)


def build_market(
    data: MarketData, values: Floats | None = None, base: Market | None = None, solved: Curves | None = None
) -> Market:
    """Solve a market, for its own quotes or others. A small bump passes the market of `data` as its `base`,
    and shares with it what did not move. Its curves may come already `solved`."""
    quotes = data.values if values is None else values
    moved = quotes != data.values
    if base is not None and not any(moved[curve.rows].any() for curve in data.curves):
        curves, solutions = base.curves, base.solutions
    elif base is not None and solved is not None:
        curves, solutions = solved.without_rounding(base.curves), base.solutions
    elif solved is not None:
        curves, solutions = solved, {}
    else:
        curves, solutions = solve_curves(
            data.curves, quotes, data.as_of, data.discount_index, base.solutions if base else None
        )
        curves = curves if base is None else curves.without_rounding(base.curves)
    curves_moved = base is None or curves is not base.curves
    curves = data.linked(curves, quotes) if curves_moved or moved[data.spot_rows].any() else curves
    held_on = _smile_curves(data, curves, base)
    quoted_on = held_on or curves

    def builder(
        what: str,
        name: str,
        rows: Ints,
        reads_curves: bool,
        build: Callable[[Surface | None], Surface],
        bases: Mapping[str, Surface | str] | None,
    ) -> Callable[[], Surface | str]:
        if base and bases and not moved[rows].any() and not (reads_curves and curves_moved and held_on is None):
            return partial(_unmoved, bases, name)
        return partial(_built, what, partial(_from_positive_quotes, data, quotes, rows, build), bases, name)

    cubes, caplets = {}, {}
    for name, cube in data.swaptions.items():
        reads_curves = data.smile.interpolation == "sabr" or not cube.relative.all()
        of_cube = partial(build_cube, cube, quotes, quoted_on, data.smile)
        cubes[name] = builder("swaption cube", name, cube.rows, reads_curves, of_cube, base.cubes if base else None)
        if held_on is not None and (curves_moved or moved[cube.rows].any()):
            cubes[name] = partial(_held_by_strike, cubes[name], ForwardMoves(data.indices[name], held_on, curves))
    for name, caps in data.caps.items():
        of_caps, bases = partial(build_caplets, caps, quotes, quoted_on), base.caplet_surfaces if base else None
        caplets[name] = builder("caplet surface", name, caps.rows, True, of_caps, bases)
    for (kind, name), why in data.lost.items():
        if kind in ("swaption", "cap"):  # it stays, so that no other surface stands in for it
            (cubes if kind == "swaption" else caplets)[name] = partial(str, why)
    is_positive = all(
        quotes[each.rows].min() > 0 for by_index in (data.swaptions, data.caps) for each in by_index.values()
    )
    spreads = {name: Correlations(each, quotes[each.rows]) for name, each in data.spreads.items()}
    return Market(curves, data.indices, _Surfaces(cubes), _Surfaces(caplets), solutions, is_positive, spreads, held_on)
