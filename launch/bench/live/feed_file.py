"""A history written as CSV: as a case, and as the feed that a meter system appends to."""

from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from lse_node.history import History


def write_case(folder: Path, history: History) -> Path:
    rows = (line(history, slot, time) for slot, time in enumerate(history.times))
    (folder / "errors.csv").write_text(header(history) + "".join(rows))
    (folder / "case.toml").write_text('[history]\nerrors = "errors.csv"\n')
    return folder / "case.toml"


class FeedFile:
    """Writes a live feed as a meter system might: in parts of lines, rotated or truncated."""

    def __init__(self, path: Path, history: History) -> None:
        self.path, self._history, self._rest = path, history, ""
        self.truncate()

    def begin_row(self, start_s: int, share: float) -> None:
        """Write only this share of the line, as a writer with a buffer does."""
        time = datetime.fromtimestamp(start_s, UTC).isoformat()
        text = line(self._history, start_s, time)
        cut = round(share * len(text))
        self._append(text[:cut])
        self._rest = text[cut:]

    def end_row(self) -> None:
        self._append(self._rest)

    def rotate(self) -> None:
        self.path.replace(self.path.with_suffix(".old"))
        self.truncate()

    def truncate(self) -> None:
        self.path.write_text(header(self._history))

    def _append(self, text: str) -> None:
        with self.path.open("a") as file:
            file.write(text)


def header(history: History) -> str:
    return ",".join(["time", *(f"{name} (kW)" for name in ("renewable", *history.ids))]) + "\n"


def line(history: History, slot: int, time: str) -> str:
    slot %= len(history.times)
    values_kw = np.append(history.renewable_kw[slot], history.errors_kw[slot])
    return ",".join([time, *(f"{kw:.4f}" for kw in values_kw)]) + "\n"
