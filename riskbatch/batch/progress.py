"""Progress is reported as plain log lines."""

import time
from collections.abc import Callable


def clock(seconds: float) -> str:
    minutes, seconds = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"


class LogProgress:
    """The log gets a line at each tenth of the work, and at least one a minute while work goes on finishing."""

    def __init__(self, write: Callable[[str], None]) -> None:
        self._write = write
        self._total = self._done = self._shown = 0.0
        self._started = self._last = time.monotonic()

    @property
    def fraction_done(self) -> float:
        return min(self._done / self._total, 1.0) if self._total else 0.0

    def note(self, text: str) -> None:
        self._write(f"note: {text}")

    def start(self, total: float) -> None:
        self._total, self._started = total, time.monotonic()
        self._write("pricing")

    def advance(self, amount: float) -> None:
        self._done += amount
        fraction, now = self.fraction_done, time.monotonic()
        if int(10 * fraction + 1e-9) > int(10 * self._shown + 1e-9) or (now - self._last > 60 and 0 < fraction < 1):
            elapsed = now - self._started
            percent = int(100 * fraction + 1e-8)  # rounded down, so that 100% means all
            self._write(f"{percent}% done in {clock(elapsed)}, about {clock(elapsed * (1 - fraction) / fraction)} left")
            self._shown, self._last = fraction, now
