"""The LSE's signed note of how far its ledger has come, which a customer hands back on joining."""

from contextlib import suppress
from pathlib import Path

FILE = "ledger.mark"
LONGEST = 200


class Mark:
    """Keeps the latest mark, in a folder if there is one.

    It changes in every slot, so it is not synced. The LSE ignores a mark that is damaged.
    """

    def __init__(self, folder: Path | None = None) -> None:
        self._path, self.text = folder and folder / FILE, ""
        if self._path:
            with suppress(OSError), self._path.open(encoding="ascii", errors="ignore") as file:
                self.text = file.read(LONGEST)

    def keep(self, text: str) -> None:
        if text and text != self.text:
            self.text = text[:LONGEST]
            if self._path:
                with suppress(OSError):
                    self._path.write_text(self.text, encoding="ascii", errors="ignore")
