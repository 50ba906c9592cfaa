"""A result and a settlement, as Python users get them."""

from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from launch.report.stored import save_with_report
from launch.results.folder import claim
from launch.results.tables import exchange_rows, home_columns
from lse_node.records.slots import Slot
from lse_node.service import detail

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True, eq=False)
class Result:
    """What a simulation or the central solver found. Money is per hour."""

    data: dict[str, Any]
    ledger: Path | None = None
    """That of its replay. With no `out`, it lasts only as long as this result."""

    def __repr__(self) -> str:
        assumed = f", assumed={self.assumed}" if self.assumed else ""
        return (
            f"Result({self.status}, social_cost={self.social_cost:.6g}, "
            f"capacity_kw={self.capacity_kw:.6g}{assumed})"
        )

    @property
    def status(self) -> str:
        return str(self.data["status"])

    @property
    def social_cost(self) -> float:
        return float(self.data["social_cost"])

    @property
    def capacity_kw(self) -> float:
        return float(self.data["capacity_kw"])

    @property
    def gap(self) -> float | None:
        """The certified gap. The central solver gives none, and nor do stores on curves."""
        return self.data.get("gap")

    @property
    def stores(self) -> dict[str, Any] | None:
        """How the stores of energy were used, and what their limits cost, if there are any."""
        return self.data.get("stores")

    @property
    def assumed(self) -> list[str]:
        """The inputs that were not given. With any, the figures are only an illustration."""
        return list(self.data.get("assumed", ()))

    @property
    def backtest(self) -> dict[str, Any] | None:
        """The utility's account of the held-out slots, if there are any. A loss is below zero."""
        return self.data.get("backtest")

    @property
    def weeks(self) -> "DataFrame":
        """That account in each week."""
        return _weeks(self.backtest)

    @property
    def homes(self) -> "DataFrame":
        """What each home earns and is asked for, as in `homes.csv`."""
        return _frame(home_columns(self.data), "id")

    @property
    def contracts(self) -> "DataFrame":
        return _frame(self.data["contracts"], "id")

    @property
    def rounds(self) -> "DataFrame":
        return _frame(self.data.get("trace", []), "round")

    @property
    def exchanges(self) -> "DataFrame":
        """Each round's prices, bids (u, v, w) and the LSE's choice (α, β, γ), or points of curves.

        Of a large fleet or a long run it holds a sample. A `trace` has every message.
        """
        return _frame(exchange_rows(self.data), ["round", "id"])

    def save(self, folder: str | Path, overwrite: bool = False) -> None:
        """Write the files that `--out` does."""
        claim(Path(folder), overwrite)
        save_with_report(self.data, Path(folder))


@dataclass(frozen=True, eq=False, repr=False)
class Settlement:
    """What each customer is owed for a ledger's slots, and with prices, what the utility earned."""

    data: dict[str, Any]
    """As `flexpact settle --json` gives it."""
    _slots: list[Slot]
    _deliveries: Callable[[], Iterable[dict[str, Any]]]

    def __repr__(self) -> str:
        saving = f", saving={self.backtest['saving']:.6g}" if self.backtest else ""
        return f"Settlement(slots={len(self._slots)}, net_due={self.net_due:.6g}{saving})"

    @property
    def net_due(self) -> float:
        return float(self.data["net_due"])

    @property
    def backtest(self) -> dict[str, Any] | None:
        """The utility's account per hour. It needs prices."""
        return self.data.get("backtest")

    @property
    def weeks(self) -> "DataFrame":
        """That account in each week."""
        return _weeks(self.backtest)

    @property
    def statements(self) -> "DataFrame":
        return _frame(self.data["statements"], "id")

    @property
    def slots(self) -> "DataFrame":
        return _frame(map(asdict, self._slots), "time", [f.name for f in fields(Slot)])

    @cached_property
    def deliveries(self) -> "DataFrame":
        """Each customer's order and delivery in each slot. It is read from the ledger on demand."""
        return _frame(self._deliveries(), ["time", "id"], [*detail.COLUMNS]).astype(float)


def _weeks(backtest: dict[str, Any] | None) -> "DataFrame":
    return _frame(backtest["weeks"] if backtest else [], "first")


def _frame(
    rows: Iterable[dict[str, Any]] | dict[str, list[Any]],
    index: str | list[str],
    columns: list[str] | None = None,
) -> "DataFrame":
    from pandas import DataFrame  # slow to load

    frame = DataFrame(rows, columns=columns)
    return frame.set_index(index) if len(frame.columns) else frame
