"""Wall clocks may be wrong, and may jump. This is how either side of the wire finds that out."""

import time
from collections.abc import Callable

from protocol.log import log

Clock = Callable[[], float]

TOLERATED_S = 1.0
"""Clocks that differ by less are taken to agree."""
JUMP_LASTS_S = 5.0
"""A jump is believed once the clock has stayed there for this long."""


def steady_s() -> float:
    """A clock that nobody sets. Where it can, it runs on while the machine is suspended."""
    if (since_boot := getattr(time, "CLOCK_BOOTTIME", None)) is None:
        return time.monotonic()
    return time.clock_gettime(since_boot)


class WallClock:
    """Seconds since 1970, which go on as before through a jump until that jump has lasted."""

    def __init__(self, wall: Clock, steady: Clock) -> None:
        self._wall, self._steady = wall, steady
        self._offset_s = wall() - steady()
        self._jumped_at_s: float | None = None

    def __call__(self) -> float:
        now_s, wall_s = self._steady(), self._wall()
        if abs(jump_s := wall_s - now_s - self._offset_s) > TOLERATED_S:
            if self._jumped_at_s is None:
                self._jumped_at_s = now_s
                log.warning(
                    f"This machine's clock has jumped by {jump_s:+,.0f} s. No slot begins until it "
                    f"is back, or {JUMP_LASTS_S:g} s have passed."
                )
            if now_s - self._jumped_at_s < JUMP_LASTS_S:
                return now_s + self._offset_s
        self._offset_s, self._jumped_at_s = wall_s - now_s, None
        return wall_s

    @property
    def in_doubt(self) -> bool:
        self()
        return self._jumped_at_s is not None


class SkewWatch:
    """Says when another machine's clock differs from this one's, once for each difference.

    A message that was held up looks like a slow clock, so it takes two readings that agree.
    """

    def __init__(self) -> None:
        self._last_s: dict[str, float] = {}
        self._told_s: dict[str, float] = {}

    def note(self, whose: object, theirs_s: float, ours_s: float) -> None:
        """A reading of 0 is none."""
        skew_s = theirs_s - ours_s
        if not theirs_s or (abs(skew_s) <= TOLERATED_S and not self._last_s):
            return
        name = str(whose)
        last_s, self._last_s[name] = self._last_s.get(name, 0.0), skew_s
        if abs(skew_s - last_s) > TOLERATED_S / 2:
            return
        if abs(skew_s) <= TOLERATED_S:
            del self._last_s[name]
            self._told_s.pop(name, None)
        elif abs(skew_s - self._told_s.get(name, 0.0)) > TOLERATED_S:
            self._told_s[name] = skew_s
            log.warning(
                f"The clock of {name} is {abs(skew_s):,.1f} s "
                f"{'ahead of' if skew_s > 0 else 'behind'} this machine's. That can cut orders "
                "short, and their pay. Keep both set, as with NTP."
            )
