"""Our curves from ORE's file of 2024-06-10, against those that ORE 1.8.17 built from it."""

import numpy as np
import pandas as pd

from benchmarks.timing import SHARED
from riskbatch.job.load import load_job
from riskbatch.market.conventions.dates import years
from riskbatch.market.conventions.indices import canonical_name

FOLDER = SHARED / "public/ore_markets"
JOB = {"as_of": "2024-06-10", "market": FOLDER / "market_202406.csv", "fixings": FOLDER / "fixings_202406.csv"}
CHOICES = {"by default": {}, "with no convexity": {"futures_convexity": {"volatility": 0}}}


def main():
    theirs = pd.read_csv(FOLDER / "curves_20240610.csv")
    days = pd.to_datetime(theirs.Date).to_numpy().astype("datetime64[D]").astype(np.int64)
    print("the largest gap in zero rates up to 20 years, in bp, and where it is")
    for column in theirs.columns[3:]:
        index, gaps = canonical_name(column), []
        for name, keys in CHOICES.items():
            (data,) = load_job(JOB | keys, index).markets.values()
            ours = data.solved_curves().projection(index).log_discount(days)
            gap = 1e4 * np.abs(ours - np.log(theirs[column].to_numpy())) / years(days - data.as_of)
            gaps.append(f"{gap.max():.3f} at {theirs['#Tenor'][gap.argmax()]} {name}")
        print(f"{index}: {'; '.join(gaps)}")
