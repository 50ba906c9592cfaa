"""A clock for real processes that stands still until the test moves it.

A timeout then runs out when the test says so, however slowly the processes start.
"""

from tests.support.running import eventually

PRELUDE = """
import pathlib, queue, subprocess, threading, time  # imported first, these keep the real clock
time.monotonic = lambda: float(pathlib.Path({path!r}).read_text())
import lse_node.wire.sessions
lse_node.wire.sessions.ANSWERS_PER_S = float("inf")  # a second may now last for any time
from launch.cli import main
main()
"""


class HeldClock:
    """A time in a file, which a test moves and a real process reads."""

    def __init__(self, path):
        self.path, self.now_s = path, 0
        self.advance(1)

    def __call__(self):
        return self.now_s

    def advance(self, seconds):
        self.now_s += seconds
        draft = self.path.with_suffix(".new")
        draft.write_text(str(self.now_s))
        draft.replace(self.path)

    def script(self):
        """The command, as a program that reads this clock."""
        return PRELUDE.format(path=str(self.path))

    def run_until(self, condition, step_s):
        def advanced():
            self.advance(step_s)
            return condition()

        eventually(advanced)
