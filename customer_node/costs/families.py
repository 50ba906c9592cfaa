"""What a response of x kW costs a customer, in $ per hour. Positive x sheds load."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any, Protocol

import numpy as np

from customer_node.costs.store import StoreDevice
from protocol.errors import InputError
from protocol.terms import Array


class Cost(Protocol):
    """A convex cost with C(0) = 0, applied slot by slot."""

    @property
    def limit_kw(self) -> float:
        """The largest response in either direction."""

    @property
    def quadratic(self) -> float | None:
        """The a of a plain a·x², whose mean needs only moments. None for any other cost."""

    def __call__(self, x_kw: Array) -> Array: ...

    def slope(self, x_kw: Array) -> Array: ...

    def curvature(self, x_kw: Array) -> Array:
        """A finite estimate of the second derivative. It only steers Newton's method."""


def _check_limit(limit_kw: float) -> None:
    if not limit_kw >= 0:
        raise InputError(f"limit_kw is {limit_kw:g}; give 0 or more, or leave it out.")


@dataclass(frozen=True)
class PowerCost(StoreDevice):
    """The built-in cost: cost·|x|^power + cost_per_kwh·|x|, for |x| up to `limit_kw`.

    Where x < 0, the whole is multiplied by `increase_factor`. With `energy_kwh` it is a store.
    """

    cost: float
    increase_factor: float = 1.0
    power: float = 2.0
    limit_kw: float = math.inf
    cost_per_kwh: float = 0.0

    def __post_init__(self) -> None:
        if not 0 <= self.cost_per_kwh < math.inf:
            raise InputError(
                f"cost_per_kwh is {self.cost_per_kwh:g}; give a finite number, 0 or more."
            )
        if flat := self.cost == 0 and self.cost_per_kwh > 0:
            self._require_limit()
        for name, least in (("cost", -int(flat)), ("increase_factor", 0), ("power", 1)):
            if not least < (value := getattr(self, name)) < math.inf:
                raise InputError(f"{name} is {value:g}; give a finite number above {least}.")
        _check_limit(self.limit_kw)
        self._check_store(self.limit_kw)

    def _require_limit(self) -> None:
        if self.limit_kw == math.inf:
            raise InputError(
                "With a cost of 0, any price above cost_per_kwh would buy without end. Give a "
                "limit_kw."
            )

    @property
    def quadratic(self) -> float | None:
        plain = self.power == 2 and self.increase_factor == 1 and self.limit_kw == math.inf
        return self.cost if plain and not self.cost_per_kwh else None

    def _factor(self, x_kw: Array) -> Array:
        return np.where(x_kw < 0, self.increase_factor, 1.0)

    def __call__(self, x_kw: Array) -> Array:
        rising = self.cost * self._factor(x_kw) * np.abs(x_kw) ** self.power
        return rising + self.flat_part(x_kw) if self.cost_per_kwh else rising

    def flat_part(self, x_kw: Array) -> Array:
        """What `cost_per_kwh` adds. A slot's own cost leaves this as it is."""
        return self.cost_per_kwh * self._factor(x_kw) * np.abs(x_kw)

    def slope(self, x_kw: Array) -> Array:
        size = self.power * self.cost * np.abs(x_kw) ** (self.power - 1) + self.cost_per_kwh
        return self._factor(x_kw) * np.where(x_kw < 0, -size, size)

    def curvature(self, x_kw: Array) -> Array:
        size = np.maximum(np.abs(x_kw), 1e-7 * _typical(x_kw))  # below power 2, C″(0) is infinite
        return (
            self.power
            * (self.power - 1)
            * self.cost
            * self._factor(x_kw)
            * size ** (self.power - 2)
        )


@dataclass(frozen=True)
class FunctionCost(StoreDevice):
    """A convex function of your own, from kW to $ per hour, for |x| up to `limit_kw`.

    It is called with a numpy array; a function of one number works too, more slowly.
    """

    function: Callable[[Any], Any]
    limit_kw: float = math.inf

    def __post_init__(self) -> None:
        _check_limit(self.limit_kw)
        self._check_store(self.limit_kw)
        reach_kw = min(self.limit_kw, 100.0) or 1.0
        side = np.union1d(np.geomspace(1e-4, 1, 60), np.linspace(0.013, 0.993, 99)) * reach_kw
        x_kw = np.concatenate([-side[::-1], [0], side])
        values = self(x_kw)
        if abs(at_zero := values[len(side)]) > 1e-12:
            raise self._fault(f"gives {at_zero:g} at 0 kW. Subtract that, so that C(0) = 0")
        if values.min() < -1e-12:
            raise self._fault(f"is negative at {x_kw[values.argmin()]:.3g} kW. A cost cannot be")
        share = np.diff(x_kw)[:-1] / (x_kw[2:] - x_kw[:-2])
        chords = (1 - share) * values[:-2] + share * values[2:]
        if (bulges := values[1:-1] > chords * (1 + 1e-9) + 1e-13).any():
            where_kw = np.abs(x_kw[1:-1][bulges]).min()
            raise self._fault(f"is not convex near ±{where_kw:.3g} kW. Its slope must never fall")

    @property
    def quadratic(self) -> None:
        return None

    def _fault(self, problem: str) -> InputError:
        name = getattr(self.function, "__name__", repr(self.function))
        return InputError(f"The cost function {name} {problem}.")

    def __call__(self, x_kw: Array) -> Array:
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                values = self._evaluate(x_kw)
        except (Exception, SystemExit) as error:  # the user's code may raise anything
            raise self._fault(f"raised {error!r}. It must take kW and return $ per hour") from error
        if np.isnan(values).any():
            where_kw = x_kw[np.isnan(values)][0]
            raise self._fault(
                f"is not a number at {where_kw:.3g} kW. Define it there, or set a limit"
            )
        return values

    def _evaluate(self, x_kw: Array) -> Array:
        try:
            return np.asarray(self.function(x_kw.copy()), dtype=float).reshape(x_kw.shape)
        except (TypeError, ValueError):
            return np.array([self._one(x) for x in x_kw.tolist()])

    def _one(self, x_kw: float) -> float:
        try:
            return float(self.function(x_kw))
        except OverflowError:
            return math.inf

    def _around(self, x_kw: Array, share: float) -> tuple[Array, Array]:
        """Points on both sides of x. The function need not exist beyond the limit."""
        step, limit = share * _typical(x_kw), self.limit_kw
        return np.clip(x_kw - step, -limit, limit), np.clip(x_kw + step, -limit, limit)

    def slope(self, x_kw: Array) -> Array:
        low, high = self._around(x_kw, 1e-5)
        return (self(high) - self(low)) / (high - low)

    def curvature(self, x_kw: Array) -> Array:
        low, high = self._around(x_kw, 2e-2)  # wide, so that a kink counts as curvature
        return np.maximum(self.slope(high) - self.slope(low), 0) / (high - low)


AnyCost = float | Cost | Callable[[Any], Any]
"""A number a stands for a·x², and a bare function for a `FunctionCost` with no limit."""


def as_cost(cost: Any) -> Cost:
    if isinstance(cost, PowerCost | FunctionCost):
        return cost
    if isinstance(cost, Real) and not isinstance(cost, bool):
        return PowerCost(float(cost))
    if not callable(cost):
        raise InputError(f"{cost!r} is no cost. Give a number, a PowerCost or a function.")
    own: Cost = cost
    return own if hasattr(cost, "curvature") else FunctionCost(cost)


def _typical(x_kw: Array) -> float:
    return float(np.abs(x_kw).mean()) or 1e-9
