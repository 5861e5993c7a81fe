"""This module defines the `riskbatch` command. Each command imports what it needs, so that `--help` is quick."""

import gc
import io
import os
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

import riskbatch
from riskbatch.batch.head_start import give_workers_a_head_start
from riskbatch.cli import morning, results
from riskbatch.cli.options import AsOf, JobFile, LogJson, Out, Overwrite, Resume, Reuse, Scheduler, Workers
from riskbatch.errors import InputError, RunError
from riskbatch.garbage import collect_garbage_rarely, lasting_objects

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"riskbatch {riskbatch.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Print the version.")] = False,
) -> None:
    """Revalue a book of interest-rate derivatives on a Dask cluster, into a Zarr store."""


@app.command()
def run(
    job: JobFile,
    out: Out,
    workers: Workers = None,
    scheduler: Scheduler = None,
    resume: Resume = False,
    overwrite: Overwrite = False,
    log_json: LogJson = False,
    as_of: AsOf = None,
    reuse: Reuse = None,
) -> None:
    """Price a job and store its results.

    Exit status: 0 if every cell is ok or unsupported; 1 if the run could not finish; 2 for bad input, with
    nothing written; 3 if it finished and some cells failed.
    """
    if scheduler is None and (workers or 1) > 1:
        give_workers_a_head_start()
    with lasting_objects():
        from riskbatch.cli.running import run_and_report

    options: dict[str, Any] = {"resume": resume, "overwrite": overwrite, "as_of": as_of, "reuse": reuse}
    raise typer.Exit(run_and_report(job, out, workers, scheduler, as_json=log_json, **options))


@app.command()
def sweep(
    job: JobFile,
    out: Out,
    libraries: Annotated[list[str] | None, typer.Argument(help="Shipped libraries, or YAML files of sweeps.")] = None,
    grid: Annotated[list[str] | None, typer.Option(help="A grid's axis, as in parallel=-50bp,0,50bp.")] = None,
    table: Annotated[Path | None, typer.Option(help="A file of named scenarios, one on each row.")] = None,
    history: Annotated[list[Path] | None, typer.Option(help="Market files of many dates.")] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    resume: Resume = False,
    overwrite: Overwrite = False,
    log_json: LogJson = False,
    as_of: AsOf = None,
    reuse: Reuse = None,
) -> None:
    """Price a job under these scenarios, in place of its own. The exit status is that of `run`."""
    if scheduler is None and (workers or 1) > 1:
        give_workers_a_head_start()
    with lasting_objects():
        from riskbatch.cli.running import run_and_report

    sweeps: list[object] = [
        str(Path(each).absolute()) if each.endswith((".yaml", ".yml")) else each for each in libraries or ()
    ]
    axes = [each.partition("=") for each in grid or ()]
    if len({key for key, _, _ in axes}) < len(axes):
        raise typer.BadParameter("give each axis of --grid once, with all its values, as in parallel=1bp,2bp")
    sweeps += [{"grid": {key: values.split(",") for key, _, values in axes}}] if axes else []
    sweeps += [{"table": table.absolute()}] if table else []
    sweeps += [{"history": [each.absolute() for each in history]}] if history else []
    if not sweeps:
        raise typer.BadParameter("name a library, or give --grid, --table or --history")
    options: dict[str, Any] = {
        "resume": resume,
        "overwrite": overwrite,
        "as_of": as_of,
        "reuse": reuse,
        "scenarios": sweeps,
    }
    raise typer.Exit(run_and_report(job, out, workers, scheduler, as_json=log_json, **options))


app.add_typer(results.commands)
app.add_typer(morning.commands)


@app.command()
def demo(
    out: Annotated[str | None, typer.Option(help="Keep the results in this store.")] = None,
    workers: Workers = None,
    overwrite: Overwrite = False,
    report: Annotated[Path | None, typer.Option(help="Write the morning's page to this file.")] = None,
) -> None:
    """Price a shipped book on an illustrative market."""
    from riskbatch.cli.demo import run_demo

    raise typer.Exit(run_demo(out, workers, overwrite, report))


@app.command()
def init(folder: Annotated[Path, typer.Argument(help="Where to write the files.", show_default=False)]) -> None:
    """Write the demo's job and files, to edit."""
    from riskbatch.cli.demo import write_demo

    write_demo(folder)
    typer.echo(f"Wrote the job. Run it with: riskbatch run {folder / 'job.yaml'} --out {folder / 'results.zarr'}")


@app.command()
def check(job: JobFile, as_of: AsOf = None) -> None:
    """Validate a job and solve its market, without pricing.

    Exit status: 0 if all is well; 2 for bad input; 3 if the job would run and some trades would fail.
    """
    from riskbatch.analysis.inspection import check_job
    from riskbatch.job.load import load_job
    from riskbatch.report.check import print_check
    from riskbatch.report.terminal import make_console

    checked = check_job(load_job(job, as_of=as_of))
    print_check(make_console(), checked)
    raise typer.Exit(3 if checked.failures else 0)


@app.command()
def convert(
    files: Annotated[
        list[Path],
        typer.Argument(
            help="ORE portfolios, FpML documents or Strata CSV; or one run file of ORE's.", show_default=False
        ),
    ],
    out: Annotated[
        Path, typer.Option(help="The new CSV file; or for a run file, a new folder or YAML file.", show_default=False)
    ],
    party: Annotated[list[str] | None, typer.Option(help="Which party of an FpML document we are.")] = None,
    job: Annotated[Path | None, typer.Option(help="A job whose indices, files and party keys apply.")] = None,
) -> None:
    """Write other systems' trades as a trade file, or an ORE set-up as a job, that gives the same prices.

    Exit status: 0 if every trade is converted or unsupported; 2 for bad input; 3 if some trades are malformed.
    """
    from riskbatch.job import conversion
    from riskbatch.report.terminal import printable

    done = conversion.convert(files, out, party or (), job)
    lines = [f"guess: {guess}" for guess in done.guesses] + [
        f"{status}: {name}: {why}" for name, (status, why) in done.refusals.items()
    ]
    lines.append(f"Wrote {done.trades:,} trades to {out}; {len(done.refusals):,} of them only as a reason.")
    typer.echo("\n".join(map(printable, lines)))
    raise typer.Exit(3 if any(status == "failed" for status, _ in done.refusals.values()) else 0)


@app.command()
def plan(job: JobFile, as_of: AsOf = None) -> None:
    """Print a job's task count, and estimates of its CPU time, memory and store size, without running it."""
    from riskbatch.engine.planning.estimate import estimate
    from riskbatch.job.load import load_job

    loaded = load_job(job, as_of=as_of)
    needs = estimate(loaded)
    lines = [
        f"trades: {len(loaded.trades):,}; models: {len(loaded.models)}; scenarios: {len(loaded.scenarios):,}",
        f"tasks: about {needs.tasks:,}",
        f"CPU time, without compiling: about {sum(needs.seconds.values()):,.0f} s",
        *(f"  {name}: {seconds:,.1f} s" for name, seconds in needs.seconds.items() if seconds),
        f"memory: about {needs.worker_bytes / 1e9:.1f} GB for each worker thread",
        f"  and {needs.driver_bytes / 1e9:.1f} GB for the driver",
        f"store: about {needs.store_bytes / 1e6:,.1f} MB",
    ]
    typer.echo("\n".join(lines))


@app.command()
def explain(
    job: JobFile, trade: Annotated[str, typer.Argument(help="The trade's id.", show_default=False)], as_of: AsOf = None
) -> None:
    """Print one trade's schedule, fixings, cash flows and calibration baskets."""
    from riskbatch.analysis.trade_view import view_trade
    from riskbatch.job.load import load_job
    from riskbatch.report.explain import print_trade
    from riskbatch.report.terminal import make_console

    print_trade(make_console(), view_trade(load_job(job, as_of=as_of), trade))


@app.command()
def models(
    types: Annotated[list[str] | None, typer.Argument(help="Show these types' settings.", show_default=False)] = None,
    markdown: Annotated[bool, typer.Option("--markdown", help="Print everything, as the manual's page.")] = False,
) -> None:
    """List the models, the products that each supports, and their settings."""
    from riskbatch.analysis.catalogue import default_methods
    from riskbatch.cli.demo import DEMO_FILES
    from riskbatch.models.registry import model_types, settings_class
    from riskbatch.report import catalogue
    from riskbatch.report.terminal import make_console

    try:
        chosen = {name: settings_class(name) for name in types or model_types()}
    except ValueError as error:
        raise typer.BadParameter(str(error)) from None
    sections = catalogue.sections(chosen, default_methods(chosen, DEMO_FILES / "market.csv"))
    if markdown:
        typer.echo(catalogue.as_markdown(sections), nl=False)
    else:
        catalogue.print_sections(make_console(), sections)


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a cron job's locale may be plain ASCII
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Dask owns the cores, and idle threads spin
    collect_garbage_rarely()
    try:
        app()
    except (InputError, RunError) as error:
        lines, status = [f"error: {error}"], 1
        if isinstance(error, InputError):
            lines, count = [" ".join(str(problem).split()) for problem in error.problems], len(error.problems)
            lines, status = [*lines, f"{count} problem{'s' * (count > 1)}; nothing was written."], 2
        for line in lines:
            if "--log-json" in sys.argv:
                from riskbatch.cli.running import log_json

                log_json(line.removeprefix("error: "), "error")
            else:
                from riskbatch.report.terminal import make_console, say

                say(make_console(stderr=True), line)
        sys.exit(status)
    finally:
        gc.freeze()  # spares the exit a last search for garbage
