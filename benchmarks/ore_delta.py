"""Swaptions' deltas on `eur_2025` against ORE's, with the smile held by strike and with it moving with the forward.

ORE is given our discount factors and the market's own cube. Both sides raise the zero rates of each curve in turn by
1 bp, and add the two changes. So only the smiles can differ. ORE's set-up is that of `peers/ore`, edited.
"""

import shutil
import tempfile
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from benchmarks.bermudan_book import ORE_PROGRAM, ORE_PYTHON
from benchmarks.processes import measured
from benchmarks.timing import SHARED
from riskbatch.engine.scheduling.in_process import sweep_in_process
from riskbatch.job.load import load_job
from riskbatch.market.conventions.dates import iso
from riskbatch.market.volatility.swaption_cube import SwaptionCube

AS_OF, INDEX, MARKET = "2025-02-10", "EUR-EURIBOR-6M", SHARED / "markets/eur_2025"
# Exercise, start, end and strike of payers.
SWAPTIONS = {
    "5Yx10Y": ("2030-02-11", "2030-02-13", "2040-02-13", 0.029),
    "10Yx20Y": ("2035-02-12", "2035-02-14", "2055-02-14", 0.024),
    "20Yx20Y": ("2045-02-10", "2045-02-14", "2065-02-14", 0.021),
}
DYNAMICS = {"strike": "StickyStrike", "forward": "StickyMoneyness"}
ONE_BP = {"zero_rates": {"parallel": 1, "sizes": {"EUR": [1e-4, 0, 0]}}}
SHOCKS = {index: ONE_BP | {"index": index} for index in ("EUR-ESTR", INDEX)}


def job(sticky):
    trades = [
        {"id": name, "type": "swaption", "index": INDEX, "side": "pay", "notional": 1e7, "exercise_dates": exercise}
        | {"start": start, "end": end, "rate": strike}
        for name, (exercise, start, end, strike) in SWAPTIONS.items()
    ]
    files = {"market": MARKET / "market.txt", "fixings": MARKET / "fixings.txt", "portfolio": pd.DataFrame(trades)}
    keys = {"discount": {"EUR": "EUR-ESTR"}, "models": "market", "risk": [], "scenarios": {"table": SHOCKS}}
    return {"as_of": AS_OF, "sticky_smile": sticky} | files | keys


def _set(parent, **texts):
    for tag, text in texts.items():
        child = parent.find(tag)
        (ElementTree.SubElement(parent, tag) if child is None else child).text = str(text)


def _labels(keys, part):
    return ",".join(sorted({key[part] for key in keys}, key=_size))


def _size(label):
    return float(label[:-1]) * {"M": 1, "Y": 12}[label[-1]] if label[-1] in "MY" else float(label)


def _write_market(folder, config):
    lines = [line for line in (MARKET / "market.txt").read_text().splitlines() if " SWAPTION/" in line]
    keys = [line.split()[1].split("/") for line in lines]
    smiles = [key for key in keys if key[5] == "Smile"]
    _set(
        config.find(".//SwaptionVolatility"),
        Dimension="Smile",
        OptionTenors=_labels(keys, 3),
        SwapTenors=_labels(keys, 4),
        SmileOptionTenors=_labels(smiles, 3),
        SmileSwapTenors=_labels(smiles, 4),
        SmileSpreads=_labels(smiles, 6),
    )
    curves = load_job(job("forward")).markets["EUR"].solved_curves()
    days = np.unique(np.concatenate([curve.dates[1:] for curve in curves.solved.values()]))
    for curve, index in zip(config.iter("YieldCurve"), ("EUR-ESTR", INDEX), strict=True):
        (segments := curve.find("Segments")).clear()
        _set(direct := ElementTree.SubElement(segments, "Direct"), Type="Discount")
        quotes = ElementTree.SubElement(direct, "Quotes")
        for day, log in zip(days, curves.projection(index).log_discount(days), strict=True):
            ElementTree.SubElement(quotes, "Quote").text = key = f"DISCOUNT/RATE/EUR/{index}/{iso(day)}"
            lines.append(f"{AS_OF} {key} {np.exp(log):.15f}")
    (folder / "market.txt").write_text("\n".join(lines))


def _write_trades(portfolio):
    for trade in portfolio[len(SWAPTIONS) :]:
        portfolio.remove(trade)
    for trade, (name, (exercise, start, end, strike)) in zip(portfolio, SWAPTIONS.items(), strict=True):
        trade.set("id", name)
        _set(trade.find(".//OptionData"), Style="European", LongShort="Long")
        (dates := trade.find(".//ExerciseDates")).clear()
        _set(dates, ExerciseDate=exercise)
        _set(trade.find(".//Rates"), Rate=strike)
        for leg in trade.iter("LegData"):
            _set(leg, Payer=str(leg.findtext("LegType") == "Fixed").lower())
            _set(leg.find("Notionals"), Notional=1e7)
            _set(leg.find(".//Rules"), StartDate=start, EndDate=end)


def ore_figures(sticky):
    """Return ORE's prices, and their changes for 1 bp on both curves."""
    with tempfile.TemporaryDirectory() as name:
        texts = {path.name: path.read_text() for path in (SHARED / "peers/ore").glob("*.xml")}
        trees = {file: ElementTree.fromstring(text.replace("EONIA", "ESTER")) for file, text in texts.items()}
        shutil.copy(MARKET / "fixings.txt", folder := Path(name))
        _write_market(folder, trees["curveconfig.xml"])
        _write_trades(trees["berm100.xml"])
        for key, text in {"asofDate": AS_OF, "marketDataFile": "market.txt", "fixingDataFile": "fixings.txt"}.items():
            trees["ore.xml"].find(f".//Parameter[@name='{key}']").text = text
        trees["todaysmarket.xml"].remove(trees["todaysmarket.xml"].find("CapFloorVolatilities"))
        for shifts in trees["sensitivity.xml"].iter("ShiftTenors"):
            shifts.text = "10Y"  # one pillar shifts the whole curve
        volatilities = trees["simulation.xml"].find(".//SwaptionVolatilities")
        _set(volatilities, SimulateATMOnly="true")
        ElementTree.SubElement(volatilities, "SmileDynamics", key="EUR").text = DYNAMICS[sticky]
        for file, tree in trees.items():
            ElementTree.ElementTree(tree).write(folder / file)
        measured(ORE_PYTHON, "-c", ORE_PROGRAM, cwd=folder)
        rows = pd.read_csv(folder / "Output/scenario.csv")
    by_trade = rows[rows.Factor.str.contains("Curve/")].groupby("#TradeId")
    return by_trade["Base NPV"].first()[list(SWAPTIONS)], by_trade.Difference.sum()[list(SWAPTIONS)]


def our_figures(sticky):
    base, *shocked = sweep_in_process(load_job(job(sticky)), range(1 + len(SHOCKS))).cells["pv"][:, 0]
    return base, sum(each - base for each in shocked)


def main():
    if not ORE_PYTHON.exists():
        print("skipped: `make bench` installs ORE")
        return
    repaired, rows = SwaptionCube.smiles, {}
    for sticky in DYNAMICS:
        rows["pv", "ORE"], rows[f"delta by {sticky}", "ORE"] = ore_figures(sticky)
        rows["pv", "ours"], rows[f"delta by {sticky}", "ours"] = our_figures(sticky)
        with patch.object(SwaptionCube, "smiles", lambda *arguments: replace(repaired(*arguments), knots=None)):
            rows["pv", "arbitrage left in"], rows[f"delta by {sticky}", "arbitrage left in"] = our_figures(sticky)
    print(pd.DataFrame(rows).T.sort_index().round(1).to_string())
