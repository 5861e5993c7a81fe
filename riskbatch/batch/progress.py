"""Progress as plain log lines."""

import time
from collections.abc import Callable


def clock(seconds: float) -> str:
    minutes, seconds = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"


class LogProgress:
    """A line at each tenth of the work, and at least one a minute while work goes on finishing."""

    def __init__(self, write: Callable[[str], None]) -> None:
        self._write = write
        self._total = self._done = self._shown = 0.0
        self._started = self._last = time.monotonic()

    @property
    def share(self) -> float:
        return min(self._done / self._total, 1.0) if self._total else 0.0

    def note(self, text: str) -> None:
        self._write(f"note: {text}")

    def start(self, total: float) -> None:
        self._total, self._started = total, time.monotonic()
        self._write("pricing")

    def advance(self, amount: float) -> None:
        self._done += amount
        share, now = self.share, time.monotonic()
        if int(10 * share + 1e-9) > int(10 * self._shown + 1e-9) or (now - self._last > 60 and 0 < share < 1):
            elapsed = now - self._started
            percent = int(100 * share + 1e-8)  # rounded down, so that 100% means all
            self._write(f"{percent}% done in {clock(elapsed)}, about {clock(elapsed * (1 - share) / share)} left")
            self._shown, self._last = share, now
