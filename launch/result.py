"""A result as Python users get it."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from launch.report.stored import save_with_report
from launch.results.folder import claim
from launch.results.tables import home_rows

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True, eq=False)
class Result:
    """What a simulation or the central solver found. Money is per hour."""

    data: dict[str, Any]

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
        """The certified gap. The central solver gives none."""
        return self.data.get("gap")

    @property
    def assumed(self) -> list[str]:
        """The inputs that were not given. With any, the figures are only an illustration."""
        return list(self.data.get("assumed", ()))

    @property
    def homes(self) -> "DataFrame":
        """What each home earns and is asked for, as in `homes.csv`."""
        return _frame(home_rows(self.data), "id")

    @property
    def contracts(self) -> "DataFrame":
        return _frame(self.data["contracts"], "id")

    @property
    def rounds(self) -> "DataFrame":
        return _frame(self.data.get("trace", []), "round")

    def save(self, folder: str | Path, overwrite: bool = False) -> None:
        """Write the files that `--out` does."""
        claim(Path(folder), overwrite)
        save_with_report(self.data, Path(folder))


def _frame(rows: list[dict[str, Any]], index: str) -> "DataFrame":
    from pandas import DataFrame  # slow to load

    return DataFrame(rows).set_index(index) if rows else DataFrame()
