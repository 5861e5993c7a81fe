"""This module solves for the hedge notionals that leave no risk in any bucket.

Each rung is shared between the buckets on either side of it, in proportion to its nearness in time. The swaptions
are sized first, and the swaps then take their delta too.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import compress, count, product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from riskbatch.analysis.caveat_tables import caveats_of
from riskbatch.analysis.caveats import Caveat
from riskbatch.analysis.hedges.instruments import HedgeInstrument, swaps_of, swaptions_of
from riskbatch.analysis.query import Query
from riskbatch.engine.reducing.columns import Columns
from riskbatch.engine.scheduling.in_process import price_in_process
from riskbatch.errors import InputError
from riskbatch.files.cells import squeezed
from riskbatch.files.headings import Heading, value_map
from riskbatch.job.job import Job
from riskbatch.job.stored import stored_job, with_trades
from riskbatch.market.conventions.dates import Tenor
from riskbatch.market.conventions.indices import BUILT_IN, FURTHER
from riskbatch.market.curves.links import spot_rate
from riskbatch.market.quotes import spots_among
from riskbatch.numerics.arrays import Floats
from riskbatch.readers.context import FileSettings
from riskbatch.scenarios.bumps import LADDERS, is_basis_bucket
from riskbatch.storage.location import Location

_UNIT = 1e6  # of notional, at which an instrument is priced
_LEAST_RISK = 0.005  # a hedge with less than this in the currency is left out
_MOST_LEFT = 0.005  # of the gross, in the buckets
_PLACES = {"delta_ladder": ["curve", "curve_tenor"], "vega_ladder": ["vol_surface", "vol_expiry", "vol_tenor"]}
_DELTA, _VEGA = _PLACES


class HedgeBuckets(NamedTuple):
    """The buckets are the tenors and expiries to hedge at. An empty list stands for the quoted ones."""

    swaps: list[Tenor]
    expiries: list[Tenor]
    tenors: list[Tenor]
    delta_only: bool = False

    @classmethod
    def of(
        cls, swaps: Sequence[str], expiries: Sequence[str], tenors: Sequence[str], delta_only: bool
    ) -> "HedgeBuckets":
        try:
            lists = [
                sorted(set(map(Tenor.parse, each)), key=lambda tenor: tenor.years) for each in (swaps, expiries, tenors)
            ]
        except ValueError as error:
            raise InputError.at("the buckets", str(error)) from None
        if any(not tenor.years for each in lists for tenor in each) or (delta_only and (expiries or tenors)):
            raise InputError.at("the buckets", "no tenor can be 0, and --delta-only takes no --expiries or --tenors")
        return cls(lists[0], lists[1], lists[2], delta_only)


def _their_word(ours: Any, meanings: Mapping[str, Any], key: str) -> Any:
    """Return the word that the job would read as `ours`, given the `meanings` of its own words."""
    wanted, meant = squeezed(ours), {squeezed(word): squeezed(meaning) for word, meaning in meanings.items()}
    if not wanted or meant.get(wanted, wanted) == wanted:
        return ours
    if theirs := [word for word, meaning in meanings.items() if squeezed(meaning) == wanted]:
        return theirs[0]
    raise InputError.at(f"files.{key}", f"the job would misread '{ours}' in a file of hedges, and has no word for it")


class Hedge(NamedTuple):
    trades: pd.DataFrame  # as a trade file
    rungs: pd.DataFrame  # measure, currency, quote, before, hedge and left
    caveats: list[Caveat]
    notes: list[str]
    files: FileSettings  # the job's, under which it would read the trades

    @property
    def trade_file(self) -> pd.DataFrame:
        """The trade file uses the job's spelling, so that its units, decimal mark, headings and words read it right."""
        trades, mark = self.trades, self.files.decimal or "."
        if self.files.units or mark != ".":
            trades = trades.assign(
                notional=[f"{each / 1e6:.6f}m".replace(".", mark) for each in trades.notional],
                rate=[f"{100 * each:.6f}%".replace(".", mark) for each in trades.rate],
            )
        columns, stated = {}, self.files.stated()
        for name in trades:
            heading = _their_word(name, stated.columns, "columns")
            words = value_map(stated, Heading(heading, name))
            columns[heading] = [_their_word(each, words, "values") for each in trades[name]]
        return pd.DataFrame(columns)

    @property
    def sums(self) -> pd.DataFrame:
        """The sums are the net and the gross risk before and after hedging, by measure and currency."""
        net, keys = self.rungs[["before", "left"]], [self.rungs.measure, self.rungs.currency]
        return net.join(net.abs().add_prefix("gross ")).groupby(keys).sum().reset_index()


def _bucket_weights(places: Sequence[tuple[float, ...]], point: Sequence[float]) -> Floats:
    """Return each bucket's weight for a rung at this point, interpolating linearly along one axis after another."""
    if not point:
        return np.full(len(places), 1 / len(places))
    firsts, weights = np.array([place[0] for place in places]), np.zeros(len(places))
    for knot in (knots := np.unique(firsts)):
        if weight := np.interp(point[0], knots, knots == knot):
            weights[firsts == knot] = weight * _bucket_weights(
                [place[1:] for place in places if place[0] == knot], point[1:]
            )
    return weights


def _bucketing(query: Query, ladder: str, instruments: Sequence[HedgeInstrument]) -> Floats:
    """Return the bucket weights by (instrument, rung).

    A rung whose curve or surface has no instrument is in no bucket.
    """
    surfaces, *axes = (query.results[name].values for name in _PLACES[ladder])
    weights = np.zeros((len(instruments), len(surfaces)))
    for rung, (surface, *point) in enumerate(zip(surfaces, *axes, strict=True)):
        if on_surface := [n for n, each in enumerate(instruments) if each.surface == surface]:
            weights[on_surface, rung] = _bucket_weights([instruments[n].place for n in on_surface], point)
    return weights


def _bucket_currencies(job: Job, labels: Iterable[str]) -> list[str]:
    currency_of = {quote.curve_name: quote.currency(job.indices) for quote in job.quotes}
    return [currency_of[label.split()[0]] for label in labels]


def _in_bucket_currencies(job: Job, query: Query, ladder: str, values: Floats, currencies: Sequence[str]) -> Floats:
    """Convert ladders by (trade, bucket) from each trade's currency to each bucket's, so that they can be added."""
    targets, spots = np.array(_bucket_currencies(job, query.results[LADDERS[ladder]].values)), spots_among(job.quotes)
    values = np.nan_to_num(values)
    for source, target in product(set(currencies), set(targets)):
        cells = np.ix_(np.equal(currencies, source), targets == target)
        if source != target and values[cells].any():
            if np.isnan(rate := spot_rate(spots, source, target)):
                raise InputError.at(query.store, f"no FX spot converts its {source} trades' risk to {target} curves")
            values[cells] *= rate
    return values


def _book_ladder(job: Job, query: Query, ladder: str) -> Floats:
    """Return the base scenario's ladder, summed over the chosen trades that have a price."""
    base = query.results[ladder].isel(scenario=0)
    parts = (base.sel(model=model).isel(trade=trades) for _, model, trades in query.picks())
    return np.sum(
        [_in_bucket_currencies(job, query, ladder, x.values, x.currency.values).sum(axis=0) for x in parts], axis=0
    )


def _unit_ladders(
    job: Job, query: Query, instruments: Sequence[HedgeInstrument], ladders: Sequence[str]
) -> dict[str, Floats]:
    """Return the ladders of `_UNIT` of each instrument, by (instrument, the store's rung).

    Each instrument is priced under the model that the job would give it.
    """
    settings = job.settings.model_copy(update={"risk": list(ladders), "primary_only": True})
    job = with_trades(replace(job, settings=settings), [each.row | {"notional": _UNIT} for each in instruments])
    cells, primary_cells = (
        price_in_process(job).cells,
        (list(map(list(job.models).index, job.primary_models)), range(len(instruments))),
    )
    for trade, status, message in zip(
        job.trades, cells["status"][primary_cells], cells["message"][primary_cells], strict=True
    ):
        if status != "ok":
            raise InputError.at(query.store, f"the {trade.id} cannot be priced, so choose other buckets: {message}")
    labels = Columns.of(job).buckets
    tables = {name: pd.DataFrame(cells[name][primary_cells], columns=labels[name]) for name in ladders}
    if any(not set(table) >= set(query.results[LADDERS[name]].values) for name, table in tables.items()):
        raise InputError.at(query.store, "its quotes no longer give the rungs that it has; run its job again")
    currencies = [trade.currency for trade in job.trades]
    return {
        name: _in_bucket_currencies(job, query, name, table[query.results[LADDERS[name]].values].to_numpy(), currencies)
        for name, table in tables.items()
    }


def _sizes(weights: Floats, units: Floats, risk: Floats) -> Floats:
    """Return the least-squares hedge sizes, in multiples of `_UNIT`, rounded to whole units of the currency.

    A direction that the instruments hardly span is left unhedged.
    """
    matrix = weights @ units.T
    scales = np.maximum(np.abs(units).sum(axis=1), 1e-6 * np.abs(units).max())
    sizes = np.linalg.lstsq(matrix / scales, -weights @ risk, rcond=1e-4)[0] / scales
    return np.round(_UNIT * sizes * (np.abs(sizes) * np.abs(units).sum(axis=1) >= _LEAST_RISK)) / _UNIT


def _free_id(name: object, taken: Collection[str]) -> str:
    return next(each for n in count(1) if (each := f"{name}{f' ({n})' * (n > 1)}") not in taken)


def _trade_file(instruments: Sequence[HedgeInstrument], sizes: Floats, taken: Collection[str]) -> pd.DataFrame:
    rows = [
        {"position": "", "exercise_dates": ""}
        | each.row
        | {"id": _free_id(each.row["id"], taken), "book": "hedges", "notional": round(abs(size) * _UNIT)}
        | (
            {"side": "pay" if size > 0 else "receive"}
            if each.row["type"] == "swap"
            else {"position": "long" if size > 0 else "short"}
        )
        for each, size in zip(instruments, sizes, strict=True)
        if size
    ]
    columns = ["id", "book", "type", "index", "side", "position", "start", "end", "exercise_dates", "notional", "rate"]
    return pd.DataFrame(rows, columns=columns)


def hedge_of(query: Query, buckets: HedgeBuckets) -> Hedge:
    asked, notes = query.results.attrs["risk"], list[str]()
    for ladder in [_DELTA, *[_VEGA] * bool(buckets.expiries or buckets.tenors)]:
        if ladder not in asked:
            raise InputError.at(query.store, f"it has no {ladder}; add that to the job's risk")
    ladders, job = [name for name in _PLACES if name in asked], stored_job(Location.of(query.store))
    before = {name: _book_ladder(job, query, name) for name in ladders}
    used = {job.trades[n].market for n in query.selection.trades_of(query.results)} & job.markets.keys()
    currencies = {job.markets[name].currency_of(curve.name) for name in used for curve in job.markets[name].curves}
    markets = [data for currency, data in job.markets.items() if currency in currencies]
    options = []
    if _VEGA not in ladders:
        notes.append("the run has no vega_ladder, so only delta is hedged")
    elif not buckets.delta_only:
        options = [
            each for data in markets for each in swaptions_of(data, buckets.expiries, buckets.tenors, job.indices)
        ]
        has_risk = np.abs(_bucketing(query, _VEGA, options)) @ np.abs(before[_VEGA]) >= _LEAST_RISK
        options = list(compress(options, has_risk))
    swaps = [each for data in markets for each in swaps_of(data, buckets.swaps, job.indices, job.fixings)]
    if not swaps:
        raise InputError.at(query.store, "these trades have no curve to hedge on")
    units, split = _unit_ladders(job, query, [*options, *swaps], ladders), len(options)
    sizes, delta_weights = np.zeros(split + len(swaps)), _bucketing(query, _DELTA, swaps)
    if options:
        # Bucket again: the rungs of a swaption that was dropped above now go to its neighbours.
        sizes[:split] = _sizes(_bucketing(query, _VEGA, options), units[_VEGA][:split], before[_VEGA])
    delta = before[_DELTA] + sizes @ units[_DELTA]
    sizes[split:] = _sizes(delta_weights, units[_DELTA][split:], delta)
    left = np.abs(delta_weights @ (before[_DELTA] + sizes @ units[_DELTA])).sum()
    if left > max(_MOST_LEFT * np.abs(delta).sum(), 1.0):
        notes.append(
            f"these swaps cannot net every bucket, and leave {left:,.0f} of delta in them; choose other buckets"
        )
    used = {str(each.row["index"]) for each, size in zip([*options, *swaps], sizes, strict=True) if size}
    notes += [
        f"{name} is an index of this job alone, so deal its hedges as the quotes that build its curve"
        for name in sorted(used - BUILT_IN.keys() - FURTHER.keys())
    ]
    tables = []
    for name in ladders:
        quotes, hedged = query.results[LADDERS[name]].values, sizes @ units[name]
        table = pd.DataFrame(
            {"measure": name.removesuffix("_ladder"), "quote": quotes, "before": before[name], "hedge": hedged}
        )
        if job.settings.bumps.basis is None:
            table.loc[list(map(is_basis_bucket, quotes)), "measure"] = "basis_delta"
        table.insert(1, "currency", _bucket_currencies(job, quotes))
        tables.append(
            table.assign(left=before[name] + hedged)[np.maximum(abs(before[name]), abs(hedged)) >= _LEAST_RISK]
        )
    return Hedge(
        _trade_file([*options, *swaps], sizes, {trade.id for trade in job.trades}),
        pd.concat(tables, ignore_index=True),
        caveats_of(query.caveats()),
        notes,
        job.settings.files,
    )
