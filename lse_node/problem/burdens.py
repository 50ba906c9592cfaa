"""What contracts ask of each home over some slots: a row for each of BURDENS, a column each.

A response that follows one signal, a price or D, is never worked out slot by slot. The signal is
sorted once, and each home's figures are looked up in its running sums.
"""

import numpy as np

from protocol import curves
from protocol.terms import Array, ratio

BURDENS = tuple(
    f"{way}_{size}"
    for way in ("cut", "raise")
    for size in ("peak_kw", "hours_per_day", "kwh_per_day")
)
PEAKS, HOURS, ENERGIES = (slice(first, None, 3) for first in range(3))
"""Each picks the row for cutting and the row for raising."""


def of_responses(x_kw: Array, least_kw: float) -> Array:
    """From slots by customers. The hours count only responses above `least_kw`."""
    rows = []
    for cut_kw in (np.maximum(x_kw, 0), np.maximum(-x_kw, 0)):
        rows += [
            cut_kw.max(axis=0),
            24 * (cut_kw > least_kw).mean(axis=0),
            24 * cut_kw.mean(axis=0),
        ]
    return np.array(rows)


def of_lines(slopes: Array, offsets_kw: Array, signal: Array, least_kw: float) -> Array:
    """For responses of slope·signal + offset."""
    burdens = np.zeros((len(BURDENS), len(slopes)))
    rising, falling = _SortedSignal(signal), _SortedSignal(-signal)
    for rows, up, down in ((slopes >= 0, rising, falling), (slopes < 0, falling, rising)):
        steepness, offset_kw = np.abs(slopes[rows]), offsets_kw[rows]
        burdens[:3, rows] = _cut_by_lines(steepness, offset_kw, up, least_kw)
        burdens[3:, rows] = _cut_by_lines(steepness, -offset_kw, down, least_kw)
    return burdens + 0.0


def of_curves(table: Array, prices: Array, least_kw: float) -> Array:
    """For curves that all see these prices."""
    rungs, kw = curves.unpacked(table)
    cut = _cut_by_curves(rungs, kw, prices, least_kw)
    return np.array([*cut, *_cut_by_curves(-rungs[:, ::-1], -kw[:, ::-1], -prices, least_kw)]) + 0.0


def moments_of_curves(table: Array, prices: Array) -> Array:
    """For cutting and then for raising: each curve's mean kW, and its mean square."""
    rungs, kw = curves.unpacked(table)
    cut = _moments_of_cuts(rungs, kw, prices)
    return np.array([cut, _moments_of_cuts(-rungs[:, ::-1], -kw[:, ::-1], -prices)])


def means_of_unit_slopes(rungs: Array, prices: Array) -> Array:
    """The mean pay p·x, and the mean x²/2, where x is the price held between zero and each rung.

    Both take the rung's sign, so that their difference between two rungs is that stretch's own.
    """
    means = np.zeros((2, len(rungs)))
    ordered = np.sort(prices)
    zero = np.searchsorted(ordered, 0)
    for sign, sizes in ((1, ordered[zero:]), (-1, -ordered[:zero][::-1])):
        ends = np.maximum(sign * rungs, 0)
        places = np.searchsorted(sizes, ends)
        sums, squares = (np.append(0, each.cumsum()) for each in (sizes, sizes**2))
        held = (len(sizes) - places) * ends
        cost = (squares[places] + held * ends) / 2
        means += sign * np.array([squares[places] + ends * (sums[-1] - sums[places]), cost])
    return means / len(prices)


def outlook_table(burdens: Array) -> Array:
    """A row of the protocol's `outlook.COLUMNS` for each customer."""
    return np.column_stack([*burdens[PEAKS], burdens[HOURS].sum(axis=0), *burdens[ENERGIES]])


class _SortedSignal:
    """The values of a signal in order, with the part of their mean that lies below each."""

    def __init__(self, values: Array) -> None:
        self._values = np.sort(values)
        self._means = np.append(0, self._values.cumsum()) / len(values)
        self.highest, self.mean = float(self._values[-1]), float(self._means[-1])

    def split(self, at: Array) -> tuple[Array, Array]:
        """The share of the slots above each level, and what the others add to the mean."""
        places, count = np.searchsorted(self._values, at, "right"), len(self._values)
        return (count - places) / count, self._means[places]

    def mean_up_to(self, most: Array) -> Array:
        """The mean of the signal, when it is held to each of these levels."""
        share, below = self.split(most)
        return np.asarray(below + share * most)


def _cut_by_lines(
    slopes: Array, offsets_kw: Array, signal: _SortedSignal, least_kw: float
) -> list[Array]:
    def above(kw: float) -> tuple[Array, Array]:
        flat = np.where(offsets_kw > kw, -np.inf, np.inf)
        with np.errstate(over="ignore"):
            return signal.split(np.where(slopes > 0, ratio(kw - offsets_kw, slopes), flat))

    share, below = above(0)
    mean_kw = np.maximum(slopes * (signal.mean - below) + offsets_kw * share, 0)
    peak_kw = np.maximum(slopes * signal.highest + offsets_kw, 0)
    return [peak_kw, 24 * above(least_kw)[0], 24 * mean_kw]


def _cut_by_curves(rungs: Array, kw: Array, prices: Array, least_kw: float) -> list[Array]:
    """A curve passes through the origin, so what lies below zero can be cut off."""
    rungs, kw, signal = rungs.clip(0), kw.clip(0), _SortedSignal(prices.clip(0))
    steps, rises_kw = np.diff(rungs), np.diff(kw)
    slopes = ratio(rises_kw, steps)
    peak_kw, mean_kw = (
        (slopes * np.diff(reached)).sum(axis=1)
        for reached in (np.minimum(rungs, signal.highest), signal.mean_up_to(rungs))
    )
    lacking_kw = least_kw - kw[:, :-1]
    idle = np.where(rises_kw > 0, ratio(lacking_kw.clip(0, rises_kw), rises_kw), lacking_kw >= 0)
    starts = np.where(kw[:, -1] > least_kw, rungs[:, 0] + (idle * steps).sum(axis=1), np.inf)
    return [peak_kw, 24 * signal.split(starts)[0], 24 * mean_kw]


def _moments_of_cuts(rungs: Array, kw: Array, prices: Array) -> list[Array]:
    rungs, kw, prices = rungs.clip(0), kw.clip(0), prices.clip(0)
    travelled, squared = (
        np.diff(_SortedSignal(prices**power).mean_up_to(rungs**power)) for power in (1, 2)
    )
    slopes = curves.slopes(rungs, kw)
    intercepts_kw = kw[:, :-1] - slopes * rungs[:, :-1]
    squares = slopes * (2 * intercepts_kw * travelled + slopes * squared)
    return [(slopes * travelled).sum(axis=1), squares.sum(axis=1)]
