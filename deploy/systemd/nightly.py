"""Price each business day that is due and not yet priced, the newest first.

RESULTS/owed.txt has the last day that fell due, and then the days that are still owed. A day leaves it when its run
finishes. Delete a line to give that day up. The exit status is that of `riskbatch run`: 1 if any run could not finish,
else 2 if any had bad input, else 3 if some cells failed.
"""

import argparse
import datetime
import signal
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from riskbatch.cli.running import log_json
from riskbatch.errors import InputError
from riskbatch.job.load import open_job
from riskbatch.job.valuation_date import has_date
from riskbatch.market.conventions.calendars import calendar
from riskbatch.storage.location import Location

Day = datetime.date
IsOpen = Callable[[Day], bool]
_ONE_DAY, _EPOCH = datetime.timedelta(1), Day(1970, 1, 1)
_RECORD = "owed.txt"


def business_days(name: str | None) -> IsOpen:
    if name is None:
        return lambda day: day.weekday() < 5
    holidays = calendar(name)
    return lambda day: bool(holidays.is_open((day - _EPOCH).days))


def latest_due(now: datetime.datetime, cut_off: datetime.time, is_open: IsOpen) -> Day:
    """A day falls due at its cut-off on the wall clock, so a change to summer time moves nothing."""
    day = now.date() if now.time() >= cut_off else now.date() - _ONE_DAY
    while not is_open(day):
        day -= _ONE_DAY
    return day


def _is_a_past_day(name: str) -> bool:
    """A store that was run by hand for a day to come must not stand for the days before it."""
    with suppress(ValueError):
        return str(day := Day.fromisoformat(name)) == name and day <= Day.today()
    return False


class Owed:
    """The stores cannot serve as this record, since old ones get archived."""

    def __init__(self, results: Path) -> None:
        self._results = Location.of(results)
        self.through: Day | None = None
        self.days: set[Day] = set()
        if (record := self._results.read(_RECORD)) is not None:
            self.through, *days = map(Day.fromisoformat, record.decode().removeprefix("due through").split())
            self.days = set(days)
        elif stores := [each for each in results.glob("*.zarr") if _is_a_past_day(each.stem)]:
            newest = max(stores)
            is_finished = (Location.of(newest).attributes() or {}).get("complete")
            self.through = Day.fromisoformat(newest.stem) - (0 if is_finished else 1) * _ONE_DAY

    def _save(self) -> None:
        lines = [f"due through {self.through}", *map(str, sorted(self.days)), ""]
        self._results.write(_RECORD, "\n".join(lines).encode())

    def add_through(self, latest: Day, is_open: IsOpen) -> None:
        since = self.through or latest - _ONE_DAY
        self.days.update(filter(is_open, (since + n * _ONE_DAY for n in range(1, (latest - since).days + 1))))
        self.through = max(since, latest)
        self._save()

    def settle(self, day: Day) -> None:
        self.days.discard(day)
        self._save()


def names_its_market_by_date(job: Path) -> bool:
    with suppress(InputError):
        market = open_job(job)[0].content.get("market")
        return any(map(has_date, market if isinstance(market, list) else [market]))
    return True  # the run will say what is wrong with the job, and the day stays owed


def catch_up(
    owed: Owed, due: Callable[[], Day], is_open: IsOpen, price: Callable[[Day], int], has_old_markets: bool
) -> int:
    """A day that falls due meanwhile is priced too, since a timer does not start a service that is running."""
    statuses: dict[Day, int] = {}
    if owed.through and owed.through > due():
        log_json(f"no day falls due until after {owed.through}; if wrong, mend {_RECORD} or the clock", "warning")
    while True:
        owed.add_through(latest := due(), is_open)
        if not (left := [day for day in owed.days if day <= latest and day not in statuses]):
            return min(filter(None, statuses.values()), default=0)
        if (day := max(left)) < latest and not has_old_markets:
            log_json(f"{day} was missed, and the job's market has no {{as_of}}, so its quotes are gone", "error")
            statuses[day] = 2
            owed.settle(day)
            continue
        status = price(day)
        statuses[day] = status if status in (0, 2, 3) else 1
        if status in (0, 3):
            owed.settle(day)
        else:
            log_json(f"{day} is still owed", "error")


def run(job: Path, results: Path, day: Day, options: list[str]) -> int:
    """A signal is passed on, so that the run stops between two writes, and then ends the catch-up too."""
    command = ["riskbatch", "run", str(job), "--as-of", str(day), "--out", str(results / f"{day}.zarr")]
    log_json(f"starting {day}")
    with subprocess.Popen([*command, "--resume", "--log-json", *options]) as process:
        try:
            return process.wait()
        except SystemExit:
            process.terminate()
            raise


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other options go to `riskbatch run`.")
    parser.add_argument("job", type=Path)
    parser.add_argument("results", type=Path, help="the folder of the stores")
    parser.add_argument("--cut-off", type=datetime.time.fromisoformat, default="22:00", help="when a day falls due")
    parser.add_argument("--calendar", type=business_days, help="such as TARGET or US+UK; by default every weekday")
    parser.add_argument("--market-has-dates", action="store_true", help="one market file holds every day's quotes")
    given, options = parser.parse_known_args()
    is_open = given.calendar or business_days(None)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    try:
        owed = Owed(given.results)
    except ValueError as error:
        log_json(
            f"{given.results / _RECORD} must be `due through DATE`, and then a date on each line: {error}", "error"
        )
        return 2
    return catch_up(
        owed,
        lambda: latest_due(datetime.datetime.now(), given.cut_off, is_open),
        is_open,
        lambda day: run(given.job, given.results, day, options),
        given.market_has_dates or names_its_market_by_date(given.job),
    )


if __name__ == "__main__":
    try:
        sys.exit(main())
    except OSError as error:  # the results' folder, or the command itself
        log_json(f"cannot go on: {error}", "error")
        sys.exit(1)
