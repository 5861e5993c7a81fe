"""This module runs a P&L attribution between two stores on a cluster, and writes it to a store of its own."""

import os
import tempfile
import threading

import xarray as xr

from riskbatch.analysis.attribution.dataset import Variables, attribution_variables
from riskbatch.analysis.attribution.days import StoredRun
from riskbatch.analysis.attribution.steps import RunPair
from riskbatch.batch.connections import Connect, GivenClient, connector
from riskbatch.batch.dispatch import Cluster, Dispatcher
from riskbatch.batch.identity import versions
from riskbatch.batch.layout import now
from riskbatch.batch.revaluation import revalue
from riskbatch.errors import InputError
from riskbatch.storage.destination import Destination, holds_a_run
from riskbatch.storage.location import Location
from riskbatch.storage.lock import locked
from riskbatch.storage.reading import Where, open_results
from riskbatch.storage.schema import ATTRIBUTION, ROOT
from riskbatch.storage.writer import StoreWriter


def _notes(runs: RunPair) -> list[str]:
    builds = {day.base.attrs.get("versions", {}).get("riskbatch") for day in (runs.old, runs.new)}
    notes = []
    if builds != {versions()["riskbatch"]}:
        notes.append("a store is from another build of riskbatch, and what that priced differently is unexplained")
    if missing := [name for name in ("delta_ladder", "vega_ladder") if name not in runs.old.job.settings.risk]:
        notes.append(f"the run of {runs.old} has no {' or '.join(missing)} to predict from")
    return notes


def _write(location: Location, runs: RunPair, variables: Variables) -> None:
    writer, dates = StoreWriter(location, kind=ATTRIBUTION), {"old_as_of": str(runs.old), "as_of": str(runs.new)}
    stores = {"old_store": str(runs.old.location), "new_store": str(runs.new.location)}
    writer.begin({"kind": ATTRIBUTION, **dates, **stores, "notes": _notes(runs), "versions": versions()})
    writer.add_columns(ROOT, variables.labels | variables.figures, [*variables.labels][2:])
    writer.consolidate()
    writer.finish({"finished": now()}, {})


def attribute_into(
    old: Where,
    new: Where,
    out: Where,
    connect: Connect,
    overwrite: bool = False,
    stop: threading.Event | None = None,
) -> Location:
    location, stop = Location.of(out), stop or threading.Event()
    runs = RunPair(StoredRun.of(Location.of(old)), StoredRun.of(Location.of(new)))
    if runs.days < 0:
        raise InputError.at(str(runs.old.location), f"it is of {runs.old}, after {runs.new}; give the earlier first")
    with location.failures("write to"), locked(location) as held:
        if holds_a_run(location):
            raise InputError.at(str(location), "this holds a run's results, which an attribution never replaces")
        existing = location.attributes()
        destination = Destination.choose(held, {}, False, overwrite or bool(existing and not existing.get("complete")))
        with Cluster(connect) as cluster:
            if cluster.is_wanted_for(0.0):
                cluster.client()  # its workers start while the steps are built
            steps = list(runs.steps())
            jobs = [step.job for step in steps]
            models = [settings for job in jobs for settings in job.models.values()]
            prices = revalue(jobs, Dispatcher(cluster, runs.new.job.settings.batch, models), stop)
        _write(destination.working, runs, attribution_variables(runs, steps, prices))
        destination.publish()
    return location


def attribute(
    old: Where,
    new: Where,
    out: Where | None = None,
    client: GivenClient = None,
    *,
    workers: int | None = None,
    overwrite: bool = False,
) -> xr.Dataset:
    """Split each trade's change between two runs' stores into its causes, by pricing it again after each.

    The result has `pnl` by `trade` and `cause`, the `cash` paid in between, and what the earlier run's ladders
    `predicted`. It goes to the store `out`; without one it is returned in memory. `client` and `workers` are as
    for `run`.
    """
    connect = connector(client, workers)
    if out is not None:
        return open_results(attribute_into(old, new, out, connect, overwrite).url)
    with tempfile.TemporaryDirectory() as scratch:
        return open_results(attribute_into(old, new, os.path.join(scratch, "attribution.zarr"), connect).url).load()
