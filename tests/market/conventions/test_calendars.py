"""The shipped holidays, how far they are known, and a job's changes to them in every format of trade."""

import pickle
from pathlib import Path

import numpy as np
import oracle
import pytest
from support import ESTR, EURIBOR, day, flat_market, job, price, quote, trade, values

import riskbatch
from riskbatch.errors import InputError
from riskbatch.job.load import load_job
from riskbatch.job.stored import stored_job
from riskbatch.market.conventions import holiday_sources
from riskbatch.market.conventions.calendars import SHIPPED, CalendarChanges, Calendars, calendar
from riskbatch.market.conventions.dates import Tenor, iso
from riskbatch.market.conventions.holiday_sources import CALENDARS, KNOWN_YEARS, quantlib_calendar
from riskbatch.readers.isda_words import joint_calendar
from riskbatch.readers.ore.schedules import rule_dates
from riskbatch.storage.location import Location

FIXTURES = Path(__file__).parents[2] / "fixtures"


@pytest.mark.parametrize(
    ("name", "closed", "open_days"),
    [
        ("PL", "2018-11-12 2025-12-24 2150-12-24", "2024-12-24"),
        ("KR", "2025-01-27 2025-06-03 2026-06-03 2026-07-17 2028-04-12", "2025-07-17"),
        ("HK", "2027-02-08 2027-02-09 2027-06-09 2028-01-26", "2027-02-10"),
        ("CN", "2027-02-08 2027-10-04 2028-01-26", "2010-02-20 2025-01-26 2026-10-10"),
        ("CN-SSE", "2025-01-26 2027-02-08", "2025-01-27"),
        ("SG", "2016-02-08 2028-01-26", "2026-03-20"),
        ("TW", "2025-12-25 2027-02-08", "2024-12-25"),
        ("FR", "2025-05-29 2025-06-09", "2025-05-21"),
        ("AU", "2026-04-27", "2021-04-26"),
        ("IL", "2024-03-01", "2024-03-03"),
        ("NZ", "2026-01-19 2026-07-10", "2026-01-26"),
        ("NZ-AUCKLAND", "2026-01-26 2026-07-10", "2026-01-19"),
        ("NZ-NATIONAL", "2026-07-10", "2026-01-19 2026-01-26"),
    ],
)
def test_holidays(name, closed, open_days):
    assert not calendar(name).is_open(list(map(day, closed.split()))).any()
    assert calendar(name).is_open(list(map(day, open_days.split()))).all()


@pytest.mark.parametrize(
    ("name", "years", "added"),
    [
        ("CN", (2005, 2024), ""),
        ("CN-SSE", (2005, 2024), ""),
        ("HK", (2015, 2024), "2019-05-13 2021-04-06 2021-12-27 2022-12-27"),  # days in lieu, which QuantLib lacks
        ("KR", (2018, 2024), ""),
        ("SG", (2021, 2024), ""),
        ("TH", (2019, 2024), ""),
    ],
)
def test_past_years_of_the_table_agree_with_quantlib(name, years, added):
    days, theirs = np.arange(day(f"{years[0]}-01-01"), day(f"{years[1]}-12-31")), quantlib_calendar(name)
    differs = calendar(name).is_open(days) != [theirs.isBusinessDay(oracle.date(each)) for each in days]
    assert list(map(iso, days[differs])) == added.split()


@pytest.mark.parametrize("name", sorted(CALENDARS.keys() - {"none", "weekends"}))
def test_a_calendar_has_its_usual_count_of_holidays_for_as_long_as_it_claims(name):
    """A list that runs out leaves only the holidays on fixed dates."""

    def yearly_holidays(last_year):
        days = np.arange(day(f"{last_year - 10}-01-01"), day(f"{last_year}-12-29"))
        return (np.is_busday(days.astype("M8[D]")).sum() - calendar(name).is_open(days).sum()) / 11

    assert yearly_holidays(KNOWN_YEARS.get(name, 2199)) > 0.8 * yearly_holidays(2025)


def test_auckland_and_wellington_are_different_centres():
    anniversaries = [day("2026-01-19"), day("2026-01-26")]
    assert joint_calendar(["NZAU"], SHIPPED).is_open(anniversaries).tolist() == [True, False]
    assert not joint_calendar(["NZAU", "NZWE"], SHIPPED).is_open(anniversaries).any()


def test_ores_rules_roll_on_our_days():
    ends, rolls = (day("2026-10-10"), day("2027-02-10")), ("following", "following")
    dates = rule_dates(ends, Tenor(4), calendar("CN"), rolls, "Forward")
    assert list(map(iso, dates)) == ["2026-10-10", "2027-02-14"]  # a Saturday and a Sunday that are worked


def test_a_change_holds_in_a_joint_calendar_and_in_no_other_job():
    thursday, saturday = day("2027-03-18"), day("2027-03-20")
    changed = Calendars((CalendarChanges("UK", (thursday,), (saturday,), day("2030-12-31")),))
    assert changed.named("uk").is_open([thursday, saturday]).tolist() == [False, True]
    joint = pickle.loads(pickle.dumps(changed.named("US+UK")))
    assert (joint.is_open([thursday, saturday]).tolist(), iso(joint.known_until)) == ([False, False], "2030-12-31")
    assert calendar("UK").is_open(thursday)


# The fixtures' swap pays on the first of these days, and fixes on the second.
EXTRA = ["2029-09-17", "2030-03-14"]
BY_INDEX, BY_NAME = {"indices": {EURIBOR: {"holidays": EXTRA}}}, {"calendars": {"target": {"holidays": EXTRA}}}
SWAP = trade("swap", "2027-03-17", "2032-03-17", 0.025, notional=1e7)


def payment_dates(content):
    return [iso(date) for leg in load_job(content).trades[0].product.legs for date in leg.pay]


@pytest.mark.parametrize("keys", [BY_INDEX, BY_NAME], ids=["index", "calendar"])
@pytest.mark.parametrize("portfolio", ["ore_portfolio.xml", "fpml_trades.xml", "strata_trades.csv", "row", "legs"])
def test_extra_holidays_reach_every_format(portfolio, keys, tmp_path):
    (tmp_path / "legs").write_text(
        "id,type,index,side,notional,start,end,rate,frequency,day_count,calendar\n"
        "s,fixed_leg,,pay,10m,2027-03-17,2032-03-17,2.5%,1Y,30/360,TARGET\n"
        f"s,floating_leg,{EURIBOR},receive,10m,2027-03-17,2032-03-17,,,,TARGET\n"
    )
    content = job([SWAP | {"calendar": "TARGET", "payment_calendar": "TARGET"}], party="US")
    content |= {} if portfolio == "row" else {"portfolio": (tmp_path if portfolio == "legs" else FIXTURES) / portfolio}
    before = payment_dates(content)
    assert "2029-09-17" in before
    assert payment_dates(content | keys) == [date.replace("2029-09-17", "2029-09-18") for date in before]
    assert price(content | keys).pv.values[0, 0] == pytest.approx(values([SWAP], **BY_INDEX)[0], rel=1e-9)


def test_an_indexs_holidays_do_not_reach_other_indices_or_countries():
    for row in (SWAP | {"index": ESTR, "frequency": "6M", "calendar": "TARGET"}, SWAP | {"calendar": "UK"}):
        assert payment_dates(job([row], **BY_INDEX)) == payment_dates(job([row]))


@pytest.mark.parametrize("keys", [BY_INDEX, BY_NAME], ids=["index", "calendar"])
def test_extra_holidays_reach_a_quote_that_names_its_calendar(keys):
    market = [quote("swap", EURIBOR, 0.03, "2027-03-17", "2029-09-17", calendar="TARGET")]
    assert values([SWAP | {"end": "2029-09-17", "rate": 0.03}], market, **keys)[0] == pytest.approx(0, abs=1e-3)


def test_a_store_rebuilds_the_jobs_calendars_and_rules(tmp_path):
    rule = {ESTR: {"short_swaps": {"up_to": "2Y", "fixed_frequency": "6M"}, "futures_start": "second_friday"}}
    content = job([SWAP | {"calendar": "TARGET"}], indices=rule, **BY_NAME)
    riskbatch.run(content, tmp_path / "store.zarr")
    stored, loaded = stored_job(Location.of(tmp_path / "store.zarr")), load_job(content)
    assert day("2029-09-18") in stored.trades[0].product.legs[1].pay
    assert [stored.indices[name] for name in (ESTR, EURIBOR)] == [loaded.indices[name] for name in (ESTR, EURIBOR)]


@pytest.mark.parametrize(
    ("calendars", "cause"),
    [
        ({"US+UK": {}}, "joined"),
        ({"TARGT": {}}, "unknown calendar"),
        ({"UK": {}, "uk": {}}, "twice"),
        ({"UK": {"holidays": ["1949-12-30"]}}, "outside the years"),
        ({"UK": {"holidays": ["2027-01-04"], "business_days": ["2027-01-04"]}}, "both"),
    ],
)
def test_bad_changes_are_refused(calendars, cause):
    with pytest.raises(InputError, match=cause):
        load_job(job([SWAP], calendars=calendars))


def test_a_trade_past_what_its_calendar_knows_says_so():
    def message(end, index="SGD-SORA", keys=None, **columns):
        row = trade("swap", "2026-09-01", end, 0.03, index, **columns)
        return price(job([row], flat_market(index)[:5], **keys or {})).message.item()

    assert message("2027-12-01") == ""
    assert message("2027-12-30").startswith("the holidays of SG are known only up to 2027-12-31")  # it pays in 2028
    assert message("2029-09-01", keys={"calendars": {"SG": {"known_until": "2029-12-31"}}}) == ""
    assert "TARGET+CN" in message("2029-09-01", ESTR, calendar="TARGET+CN")
    assert message("2029-09-01", fixed_day_count="BUS/252").startswith("doubt: the holidays of SG")


def test_holidays_that_are_kept_on_disk_are_quantlibs_even_if_their_file_is_damaged(tmp_path, monkeypatch):
    monkeypatch.setenv("RISKBATCH_CACHE", str(tmp_path))
    expected = {name: holiday_sources._from_quantlib(name) for name in ("TARGET", "UK")}
    for name in expected:
        holiday_sources._kept_from_quantlib(name)
    first, second = (tmp_path / "holidays").iterdir()
    content = first.read_bytes()
    for damaged in (content[:20], content[:-1] + bytes([content[-1] ^ 128]), second.read_bytes()):
        first.write_bytes(damaged)
        assert all((holiday_sources._kept_from_quantlib(name) == days).all() for name, days in expected.items())
    monkeypatch.setattr(holiday_sources, "_from_quantlib", None)
    assert all((holiday_sources._kept_from_quantlib(name) == days).all() for name, days in expected.items())
