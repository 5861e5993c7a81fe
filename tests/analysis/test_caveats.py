"""A doubt reaches a total whole."""

from support import flat_market, job, price, trade

from riskbatch.analysis.caveats import IN_DOUBT, doubts_in, grouped


def test_a_doubt_keeps_the_part_of_its_reason_after_a_semicolon():
    cell = price(job([trade("swap", "2027-06-17", "5Y", "30%")], flat_market()))
    (reason,) = doubts_in(cell.doubts.item(), cell.message.item())
    assert reason.endswith("; was 0.3000% meant?")


def test_a_store_without_the_variable_has_its_doubts_in_its_messages():
    assert doubts_in("", "a note; doubt: it is far off; another note") == ["it is far off"]


def test_grouped_doubts_give_the_range_of_their_figures():
    rows = [(name, IN_DOUBT, f"it is {size} bp out on 2026-06-15") for name, size in (("a", "1,200"), ("b", 9.5))]
    assert grouped(rows)[0].text(5) == "2 in doubt (a, b): it is 9.5 to 1,200 bp out on 2026-06-15"
