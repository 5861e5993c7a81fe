"""The seeded generator and its rules: what it covers, that each rule can fail, and a quick run."""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import yaml
from support import price

from riskbatch.analysis.caveats import doubts_in
from riskbatch.engine.reducing.verdicts import FAR_FROM_THE_MARKET
from riskbatch.job.load import load_job
from riskbatch.market.market import build_market
from riskbatch.market.quotes import CROSS_KINDS
from riskbatch.models.calibration.options import options_on, quoted_swaptions
from riskbatch.models.registry import model_types
from riskbatch.numerics.options import bachelier
from riskbatch.products.booking.fx_types import FX_TYPES
from riskbatch.products.booking.trade_types import TRADE_TYPES
from riskbatch.products.product import Product
from riskbatch.readers.native.trade_columns import PARSERS
from riskbatch.remarks import DOUBT
from validation import __main__ as command
from validation import rules
from validation.books import draw_books
from validation.breaches import describe, write_breach
from validation.claims import Cell, CellKey, Claim, Figure, Sum, judge
from validation.jobs import RUNS, make_job
from validation.reporting import has_passed, reasons, share_that, summary
from validation.running import Checked, check, judge_all


@pytest.fixture(scope="module")
def books():
    return draw_books(1, 2000)


@pytest.fixture(scope="module")
def checked():
    """Real results to doctor."""
    return next(check(draw_books(1, 60), ["market"]))


def cell(pv, error=0.0, status="ok", message="", method="grid"):
    return Cell(status, message, method, doubts_in("", message), {"pv": pv, "pv_stderr": error})


def verdict_on(first, second, rule=rules.SAME_PAYMENTS, is_equality=True):
    """On a notional of 10m with a time value of 700 bp, as a ten-year note has."""
    claim = Claim(rule, "", Sum({Figure("a"): 1, Figure("b"): -1}), is_equality, 1e7, 0.07)
    return judge(claim, "lmm", {CellKey("base", "lmm", "a"): first, CellKey("base", "lmm", "b"): second})


def test_a_seed_covers_every_type_and_column(books):
    trades = [book.trades[name] for book in books for name in book.trades_in("base")]
    assert len(trades) >= 2000
    assert {trade["type"] for trade in trades} == {*TRADE_TYPES, *FX_TYPES}
    rows = [row for trade in trades for row in trade.get("rows", [trade])]
    labels = {"currency", "collateral", "tag_netting_set", "tag_counterparty"}
    assert {column for row in rows for column in row} | {"id", "reason", "doubt"} == set(PARSERS) | labels


def test_a_seed_links_currencies_in_every_way_and_puts_exotics_under_collateral(books):
    markets = [book.market.linked for book in books]
    assert {len(each.currencies) for each in markets} == {2, 3, 4}
    assert any(link.other in each.world.links for each in markets for link in each.world.links.values())
    assert {pair.spot_days for each in markets for pair in each.world.pairs.values()} == {1, 2}
    quotes = [quote.cells for each in markets for quote in each.quotes]
    assert {cells["type"] for cells in quotes} >= set(CROSS_KINDS)
    assert {"points_factor" in cells for cells in quotes if cells["type"] == "fx_forward"} == {True, False}
    assert {cells.get("resets") for cells in quotes} > {None, "none"}
    trades = [trade for book in books for name, trade in book.trades.items() if "same_collateral" not in name]
    assert {trade["type"] for trade in trades if "collateral" in trade} > {"swaption", "bermudan", "structured_swap"}


def test_trades_in_several_currencies_have_their_true_values():
    """The rules that need another run are left to the quick run."""
    book = draw_books(1, 1)[-1]
    claims = [claim for claim in book.claims if {figure.run for figure in claim.total.weights} == {"base"}]
    (checked,) = check([replace(book, claims=claims)], ["market"])
    assert len(checked.verdicts) == len(claims) > 60
    assert [describe(book, breach) for breach in checked.breaches] == []


def test_a_seed_has_short_long_and_seasoned_trades_and_negative_strikes(books):
    trades = [(book.market, trade) for book in books for trade in book.trades.values() if "start" in trade]
    ends = [market.years_to(trade["end"]) for market, trade in trades if not isinstance(trade["end"], str)]
    assert min(ends) < 0.1
    assert max(ends) > 45
    assert any(trade["start"] < market.as_of - 180 for market, trade in trades)
    assert any(trade["type"] == "swaption" and trade["rate"] < 0 for _, trade in trades)


def test_a_seed_uses_every_rule_and_run(books):
    claims = [claim for book in books for claim in book.claims]
    assert {claim.rule for claim in claims} == set(rules.RULES)
    assert {figure.run for claim in claims for figure in claim.total.weights} == set(RUNS)
    assert all(any(run.settings(model) is not None for model in model_types()) for run in RUNS.values())


def test_a_seed_fixes_the_books():
    assert draw_books(3, 100) == draw_books(3, 100) != draw_books(9, 100)


def test_every_trade_has_its_fixings_and_the_quotes_have_no_arbitrage(books):
    for book in books:
        job = load_job(make_job(book, "base", "market", list(book.trades)))
        assert [trade.product for trade in job.trades if not isinstance(trade.product, Product)] == []
        if not book.market.kind.has_options:
            continue
        market = build_market(job.markets[book.market.index.currency])
        rates, _ = quoted_swaptions(market, book.market.kind.index)
        options = options_on(
            market, rates, offsets=np.tile([-0.005, -0.0025, 0, 0.0025, 0.005], (len(rates.fixing), 1))
        )
        deviations = options.volatilities * np.sqrt(options.times)[:, None]
        payers = bachelier(options.forwards[:, None], options.strikes, deviations)
        assert (np.diff(payers) < 0).all()
        assert (np.diff(payers, 2) > 0).all()


@pytest.mark.parametrize("rule", rules.RULES, ids=lambda rule: rule.name)
def test_every_claim_of_a_rule_fails_on_a_doctored_figure(books, rule):
    """All figures are 0, which meets any claim, until one moves by 26 bp of notional the wrong way."""
    for claim in (replace(claim, target=0) for book in books for claim in book.claims if claim.rule == rule):
        keys = {figure: CellKey(figure.run, figure.model or "lmm", figure.trade) for figure in claim.total.weights}
        results = {key: Cell("ok", "", "grid", [], defaultdict(float)) for key in keys.values()}
        assert not judge(claim, "lmm", results).is_breach
        figure, weight = next(iter(claim.total.weights.items()))
        results[keys[figure]].values[figure.variable] = -26e-4 * claim.notional / weight
        assert judge(claim, "lmm", results).is_breach


def test_a_tolerance_is_a_few_basis_points_and_the_errors():
    assert not verdict_on(cell(3_500), cell(0)).is_breach
    assert verdict_on(cell(3_600), cell(0)).is_breach
    assert verdict_on(cell(-3_600), cell(0)).is_breach
    assert not verdict_on(cell(8_000, error=1_000), cell(0)).is_breach
    assert verdict_on(cell(8_100, error=1_000), cell(0)).is_breach
    assert verdict_on(cell(100, error=1_000), cell(0), rules.MIRROR).is_breach
    assert verdict_on(cell(np.nan), cell(0)).is_breach
    assert verdict_on(cell(0, error=np.nan), cell(0)).is_breach


def test_a_bound_fails_on_one_side_only():
    assert verdict_on(cell(0), cell(11_000), rules.RIGHTS, is_equality=False).is_breach
    assert not verdict_on(cell(1e6), cell(0), rules.RIGHTS, is_equality=False).is_breach


def test_only_a_doubt_or_a_refusal_excuses_a_breach():
    assert verdict_on(cell(1e6, message="the curve is extrapolated"), cell(0)).is_breach
    assert verdict_on(cell(1e6, message="there is no doubt: it is a note"), cell(0)).is_breach
    assert verdict_on(cell(1e6, message="the curve is extrapolated; doubt: far from the market"), cell(0)) is None
    assert verdict_on(cell(1e6), cell(np.nan, status="failed")) is None


def test_a_narrow_gap_to_the_market_excuses_only_a_comparison_with_it():
    def far(gap):
        doubted = cell(1e6, message=f"{DOUBT}{FAR_FROM_THE_MARKET} legs")
        return doubted._replace(values=doubted.values | {"vanilla_gap": gap})

    assert verdict_on(far(24_000), cell(0)).is_breach
    assert verdict_on(far(26_000), cell(0)) is None
    claim = Claim(rules.BETWEEN_QUOTES, "", Sum({Figure("a"): 1, Figure("a", model="market"): -1}), True, 1e7, 0.07)
    results = {CellKey("base", "lmm", "a"): far(24_000), CellKey("base", "market", "a"): cell(0)}
    assert judge(claim, "lmm", results) is None


def test_a_small_shock_is_not_excused_by_the_noise_of_two_prices():
    weights = {Figure("a", run="shocked"): 100, Figure("a"): -100, Figure("a", "vega"): -1}
    base = Cell("ok", "", "monte_carlo", [], {"pv": 0, "pv_stderr": 2_000, "vega": 7_000, "vega_stderr": 20})
    claim = Claim(rules.PNL_AND_GREEKS, "", Sum(weights), True, 1e7, 0.07)
    for pnl, is_breach in ((72, False), (85, True)):
        results = {CellKey("base", "lmm", "a"): base, CellKey("shocked", "lmm", "a"): cell(pnl, 2_000)}
        assert judge(claim, "lmm", results).is_breach == is_breach


def test_refusing_over_two_percent_fails_the_run_and_doubts_are_counted_by_reason(checked):
    def run(*troubled):
        cells = [*troubled, *[cell(0)] * (100 - len(troubled)), *[cell(np.nan, status="unsupported")] * 100]
        return [Checked(checked.book, {CellKey("base", "lmm", str(n)): each for n, each in enumerate(cells)})]

    failed, doubted = cell(np.nan, status="failed", message="missed by 31 bp"), cell(0, message="doubt: 40 bp out")
    passing = run(failed, failed, doubted, doubted, cell(0, message="doubt: 55 bp out"))
    assert has_passed(passing)
    assert not has_passed(run(failed, failed, failed))
    assert share_that("doubted", passing) == pytest.approx(0.03)
    assert reasons(passing).split()[:3] == ["3", "doubt:", "40"]


def doctored(checked):
    """One side of the first parity is 1% of notional dearer."""
    claim = next(verdict.claim for verdict in checked.verdicts if verdict.claim.rule == rules.PARITY)
    key = CellKey("base", "market", next(iter(claim.total.weights)).trade)
    values = checked.results[key].values
    dearer = checked.results[key]._replace(values=values | {"pv": values["pv"] + 0.01 * claim.notional})
    results = checked.results | {key: dearer}
    return replace(checked, results=results, verdicts=judge_all(checked.book, ["market"], results))


def test_a_breach_is_written_as_a_job_that_gives_the_same_prices(checked, tmp_path):
    breach = next(each for each in doctored(checked).breaches if each.claim.rule == rules.PARITY)
    write_breach(checked.book, breach, tmp_path / "breach")
    again = price(tmp_path / "breach" / "job.yaml").isel(model=0)
    before = [checked.results[CellKey("base", "market", trade)].values["pv"] for trade in again.trade.values]
    assert len(before) == 3
    assert again.pv.values == pytest.approx(before, rel=1e-12)


def test_the_command_prints_a_breach_and_exits_with_1(checked, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(command, "check", lambda *_: [doctored(checked)])
    assert command.main(["--trades", "60", "--out", str(tmp_path)]) == 1
    jobs = [Path(line) for line in capsys.readouterr().out.splitlines() if line.endswith("job.yaml")]
    assert jobs
    assert all(yaml.safe_load(job.read_text())["models"] == {"market": {}} for job in jobs)


@pytest.mark.slow
def test_a_quick_run_breaches_nothing():
    """One model of each kind of method. `make validate` is the full run."""
    books = list(check(draw_books(1, 100), ["market", "hull_white", "cheyette_dd", "lmm"]))
    assert [describe(each.book, breach) for each in books for breach in each.breaches] == []
    assert sum(len(each.verdicts) for each in books) > 500
    assert has_passed(books), summary(books)
