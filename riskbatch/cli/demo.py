"""This module runs the shipped demo job, or copies its files for the user to edit."""

import os
import tempfile
from pathlib import Path

from riskbatch.errors import InputError, Place, Problem

DEMO_FILES = Path(__file__).parent / "demo_job"


def _first_look() -> None:
    """Print the vanillas' prices off the market's quotes, which needs no compiled code and no cluster."""
    from riskbatch.analysis.notebook import price
    from riskbatch.analysis.run_summary import PrimaryPrices
    from riskbatch.report.summary import print_prices
    from riskbatch.report.terminal import make_console, say

    base = price(DEMO_FILES / "job.yaml", models="market", risk=[], outputs=[]).isel(scenario=0, model=0)
    base, console = base.isel(trade=(base.status == "ok").values), make_console()
    print_prices(
        console, PrimaryPrices(list(base.trade.values), list(base.currency.values), {"market": base.pv.values})
    )
    say(
        console,
        "Those are the vanillas, off the quotes. Next is the whole book under every model; a first run compiles them.",
    )


def run_demo(out: str | None, workers: int | None, overwrite: bool, report: Path | None) -> int:
    _first_look()
    from riskbatch.cli.morning import write_report
    from riskbatch.cli.running import run_and_report

    with tempfile.TemporaryDirectory() as scratch:
        store = out or str(Path(scratch, "demo.zarr"))
        status = run_and_report(DEMO_FILES / "job.yaml", store, workers, overwrite=overwrite, prices=True)
        if report is not None:
            write_report(store, report)
            print(f"The report is {report.absolute()}")
    if out is None:
        print("That store was temporary. Keep one with --out PATH, or start your own job with: riskbatch init DIR")
    return status


def write_demo(folder: Path) -> None:
    from riskbatch.files.outputs import write_output, writing_to

    files = sorted(DEMO_FILES.iterdir())
    if taken := [folder / file.name for file in files if os.path.lexists(folder / file.name)]:
        raise InputError(Problem(Place(str(path)), "this file exists, and is not replaced") for path in taken)
    with writing_to(folder):
        folder.mkdir(parents=True, exist_ok=True)
    try:
        for file in files:
            write_output(folder / file.name, file.read_bytes())
    except InputError:
        for file in files:
            (folder / file.name).unlink(missing_ok=True)
        raise
