"""Reading and building 100,000 swaps on one core, and how the time for ORE's XML grows with its size."""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

from benchmarks.processes import measured
from benchmarks.results import row
from riskbatch.cli.demo import DEMO_FILES
from riskbatch.job.load import load_job

AS_OF = np.datetime64("2026-06-15")
FIXINGS = {"EUR-EURIBOR-6M": "2.2%", "USD-SOFR": "3.8%"}
LOAD = (
    "from riskbatch.garbage import collect_garbage_rarely; from riskbatch.job.load import load_job; "
    "collect_garbage_rarely(); assert not any(isinstance(each.product, str) for each in load_job('job.yaml').trades); "
    "import pathlib, resource; pathlib.Path('peak').write_text(str(resource.getrusage(0).ru_maxrss))"
)
LEG = """<LegData><LegType>{kind}</LegType><Payer>{payer}</Payer><Currency>EUR</Currency><DayCounter>A360</DayCounter>
<Notionals><Notional>{notional}</Notional></Notionals><PaymentConvention>MF</PaymentConvention><ScheduleData><Rules>
<StartDate>{start}</StartDate><EndDate>{end}</EndDate><Tenor>{tenor}</Tenor><Calendar>TARGET</Calendar></Rules>
</ScheduleData><{kind}LegData>{rate}</{kind}LegData></LegData>"""


def swaps(count):
    """Dealt on any day of five years, for 1 to 30 whole years; half are on Euribor and half on SOFR."""
    random = np.random.default_rng(16)
    starts, terms = pd.Series(AS_OF + random.integers(-1460, 365, count)), random.integers(1, 31, count)
    ends = [start + pd.DateOffset(years=int(term)) for start, term in zip(starts, terms, strict=True)]
    return pd.DataFrame(
        {
            "id": [f"swap{n}" for n in range(count)],
            "type": "swap",
            "index": random.choice(list(FIXINGS), count),
            "side": random.choice(["pay", "receive"], count),
            "notional": 100_000 * random.integers(1, 1000, count),
            "start": starts,
            "end": ends,
            "rate": random.uniform(0.01, 0.05, count).round(5),
        }
    )


def as_xml(book):
    def trade(swap):
        common = {"notional": swap.notional, "start": swap.start.date(), "end": swap.end.date()}
        fixed = LEG.format(
            kind="Fixed", payer="true", tenor="1Y", rate=f"<Rates><Rate>{swap.rate}</Rate></Rates>", **common
        )
        floating = LEG.format(
            kind="Floating", payer="false", tenor="6M", rate="<Index>EUR-EURIBOR-6M</Index>", **common
        )
        return f'<Trade id="{swap.id}"><TradeType>Swap</TradeType><SwapData>{fixed}{floating}</SwapData></Trade>'

    return "\n".join(["<Portfolio>", *map(trade, book.itertuples()), "</Portfolio>"])


def main():
    with tempfile.TemporaryDirectory() as name:
        folder, book = Path(name), swaps(100_000)
        days = pd.bdate_range("2025-01-01", str(AS_OF - 1))
        fixings = [(day, index, rate) for index, rate in FIXINGS.items() for day in days]
        pd.DataFrame(fixings, columns=["date", "index", "value"]).to_csv(folder / "fixings.csv", index=False)
        job = {"as_of": str(AS_OF), "market": str(DEMO_FILES / "market.csv"), "fixings": str(folder / "fixings.csv")}
        book.to_csv(folder / "book.csv", index=False)
        (folder / "job.yaml").write_text(yaml.safe_dump(job | {"portfolio": "book.csv"}))
        run = measured(sys.executable, "-c", LOAD, cwd=name)
        gigabytes = 1024 * int((folder / "peak").read_text()) / 1e9
        work, is_met = "reading and building 100,000 swaps on one core", run.wall <= 15 and gigabytes <= 0.7
        row(work, f"{run.wall:.0f} s and {gigabytes:.2f} GB", target="15 s and 0.7 GB", met=is_met)
        seconds = []
        for count in (10, 1_000, 10_000):
            (folder / "book.xml").write_text(as_xml(book[:count]))
            began = time.process_time()
            load_job(job | {"portfolio": folder / "book.xml"})
            seconds.append(time.process_time() - began)
        row("a swap in ORE's XML", f"{seconds[1]:.1f} ms among 1,000, and {seconds[2] / 10:.1f} ms among 10,000")
