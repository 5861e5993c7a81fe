"""A run that takes cells from an earlier store has a whole run's bits."""

import json
import shutil

import pytest
import xarray as xr
from support import EURIBOR, SOFR, flat_market, job, slow_but, trade

import riskbatch

DATES = "2027-06-17", "2032-06-17"
TARN = trade("tarn", *DATES, 0.08, coupon_index=EURIBOR, coupon_gearing=-2, coupon_floor=0, target=0.1)
BOOK = [
    trade("swap", *DATES, 0.03),
    trade("cap", "2026-03-17", "2030-03-17", 0.02, id="seasoned"),
    trade("bermudan", *DATES, 0.03),
    trade("swaption", *DATES, 0.04, SOFR, id="dollars"),
    TARN,
    TARN | {"id": "other tarn", "target": 0.12},
]
MARKET, FIXINGS = flat_market() + flat_market(SOFR, 0.04), [("2026-03-13", EURIBOR, 0.025)]
KEYS = {
    "models": ["market", "hull_white"],
    "risk": ["delta", "theta", "vega_ladder"],
    "monte_carlo": {"paths": 1024},
    "scenarios": [{"grid": {"parallel": ["-1%", "0.5%", "1%"]}}],
    "outputs": ["cash_flows"],
}
GROUPS = None, "totals", "totals/by_model", "calibration/quotes", "calibration/parameters", "cash_flows", "analytics"
VALUATIONS = 5  # the base, its theta and three scenarios
CELLS = 7  # that a model prices itself


@pytest.fixture(scope="module")
def earlier(client, tmp_path_factory):
    path = tmp_path_factory.mktemp("reuse") / "earlier.zarr"
    riskbatch.run(job(BOOK, MARKET, FIXINGS, **KEYS), path, client)
    return path


def reused(client, folder, earlier, book=BOOK, market=MARKET, fixings=FIXINGS, **keys):
    content = job(book, market, fixings, **KEYS | keys)
    riskbatch.run(content, folder / "whole.zarr", client)
    attributes = riskbatch.run(content, folder / "part.zarr", client, reuse=earlier).attrs
    for group in GROUPS:
        xr.testing.assert_equal(
            *(riskbatch.open_results(folder / name, group=group) for name in ("whole.zarr", "part.zarr"))
        )
    return attributes


DEARER_DOLLARS = [each | {"value": each["value"] + 1e-4 * (each["index"] == SOFR)} for each in MARKET]
CHANGES = {
    "nothing": ({}, CELLS * VALUATIONS),
    "a late trade comes first": (
        {"book": [trade("floor", *DATES, 0.02, book="late"), *BOOK[::-1]]},
        CELLS * VALUATIONS,
    ),
    "a copy of a trade": ({"book": [*BOOK, TARN | {"id": "copy"}]}, (CELLS + 1) * VALUATIONS),
    "a trade is dropped": ({"book": BOOK[:2] + BOOK[3:]}, (CELLS - 1) * VALUATIONS),
    "an amendment": ({"book": [*BOOK[:-1], BOOK[-1] | {"target": 0.13}]}, (CELLS - 1) * VALUATIONS),
    "a fixing": ({"fixings": [("2026-03-13", EURIBOR, 0.026)]}, (CELLS - 2) * VALUATIONS),
    "one currency's quotes": ({"market": DEARER_DOLLARS}, (CELLS - 2) * VALUATIONS),
    "a holiday": ({"indices": {EURIBOR: {"holidays": ["2029-06-18"]}}}, 2 * VALUATIONS),
    "a setting": ({"models": {"market": {}, "hull_white": {"mean_reversion": 0.05}}}, 2 * VALUATIONS),
    "the seed": ({"monte_carlo": {"paths": 1024, "seed": 2}}, (CELLS - 2) * VALUATIONS),
    "a bump": ({"bumps": {"rate": "2bp"}}, CELLS * (VALUATIONS - 1)),
    "the scenarios": ({"scenarios": [{"grid": {"parallel": ["2%", "1%", "-1%"]}}]}, CELLS * (VALUATIONS - 1)),
    "the interpolation": ({"curve_interpolation": "smooth"}, 0),
}


@pytest.mark.parametrize("change", slow_but(CHANGES, "one currency's quotes"))
def test_only_the_cells_that_read_a_change_are_priced(client, tmp_path, earlier, change):
    keys, count = CHANGES[change]
    assert reused(client, tmp_path, earlier, **keys)["reused"] == count


def test_a_store_can_replace_itself_and_be_reused_again(client, tmp_path, earlier):
    path = shutil.copytree(earlier, tmp_path / "store.zarr")
    for _ in range(2):
        results = riskbatch.run(job(BOOK, MARKET, FIXINGS, **KEYS), path, client, reuse=path, overwrite=True)
        assert results.attrs["reused"] == CELLS * VALUATIONS
    timings = riskbatch.open_results(path, group="timings").to_dataframe()
    assert set(timings.model_name) == {""}


@pytest.mark.slow
def test_what_cannot_be_reused_is_said(client, tmp_path, earlier):
    other, damaged = (shutil.copytree(earlier, tmp_path / name) for name in ("other", "damaged"))
    root = json.loads((other / "zarr.json").read_text())
    root["attributes"]["versions"]["riskbatch"] = "0.0.1"
    del root["consolidated_metadata"]["metadata"]["checksums"]["attributes"]["metadata"]  # as f86b5e8 wrote it
    (other / "zarr.json").write_text(json.dumps(root))
    (damaged / "outcomes/samples/c/0").write_bytes(b"not a chunk")
    for path, why in ((other, "another build, with riskbatch 0.0.1"), (damaged, "outcomes/samples/c/0 is corrupt")):
        (folder := tmp_path / f"from {path.name}").mkdir()
        attributes = reused(client, folder, path)
        assert (attributes["reused"], any(why in note for note in attributes["notes"])) == (0, True)
    with pytest.raises(riskbatch.InputError, match="no riskbatch store"):
        riskbatch.run(job(BOOK[:1]), tmp_path / "new.zarr", client, reuse=tmp_path / "nowhere")
    assert not (tmp_path / "new.zarr").exists()
