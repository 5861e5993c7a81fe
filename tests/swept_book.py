"""A small book on a small market, for the tests of scenarios."""

from support import EURIBOR, flat_market, job, price, quote, trade

DATES = "2027-06-17", "2034-06-17"
BOOK = [trade("swap", *DATES, 0.03), trade("cap", *DATES, 0.035), trade("bermudan", *DATES, 0.03)]
SWAPS = [quote("swap", EURIBOR, 0.028 + years / 4000, tenor=f"{years}Y") for years in (1, 2, 6, 10, 26)]
VOLS = [each for each in flat_market() if each["type"].endswith("vol")]
MODELS = {"market": {}, "hull_white": {}, "lmm": {"factors": 2}}
KEYS = {"models": MODELS, "monte_carlo": {"paths": 512, "regression_paths": 1024}}
BASE = job(BOOK, SWAPS + VOLS, **KEYS)


def shocked(shock, content=BASE):
    return price(content | {"scenarios": {"table": {"shocked": shock}}}, 1)


def edited(quotes, change):
    return [each | {"value": change(each)} for each in quotes]


GRID = {"grid": {"parallel": ["-50bp", 0, "50bp"], "normal_vol": ["-90bp", "-10bp", 0, "10bp", "20bp", "30bp"]}}
SWEEP = job(BOOK, SWAPS + VOLS, models=["market", "hull_white"], risk=["delta", "delta_ladder"], scenarios=GRID)
