"""LIN+(ρ): which slots a customer skips. The study and live dispatch both use this one rule."""

import numpy as np

from protocol.errors import InputError
from protocol.terms import Array, Mask, allowance

MEMORY_SLOTS = 200
DEFAULT_COST_RSD = 0.3
FACTOR_BOUND = 0.9
"""A drawn cost stays within this share of its mean, on either side, so the mean is unchanged."""
NORMAL, SPIKES = SWINGS = ("normal", "spikes")
SPIKE_SHARE, SPIKE_FACTOR = 0.1, 10
"""With spikes, this share of a customer's slots cost this many times as much as the others."""
_CALM_FACTOR = 1 / (1 + SPIKE_SHARE * (SPIKE_FACTOR - 1))
SPIKES_RSD = (SPIKE_SHARE * (1 - SPIKE_SHARE)) ** 0.5 * (SPIKE_FACTOR - 1) * _CALM_FACTOR


class SkipRule:
    """Chooses the slots to skip: those dearer than ρ of the recent ones, within the allowance.

    It is never shown D, so it cannot dodge the slots in which the LSE needs it most. At no time
    has it skipped more than 1 − ρ of the slots so far.
    """

    def __init__(self, commitment: float, customers: int) -> None:
        self._commitment = commitment
        self._recent = np.empty((MEMORY_SLOTS, customers))
        self._skipped, self._slots = np.zeros(customers), 0

    def skips(self, slot_costs: Array) -> Mask:
        """Decide for the next slot, from each customer's own cost in it."""
        recent = self._recent[: self._slots]
        dear = (recent < slot_costs).sum(axis=0) > self._commitment * len(recent)
        self._recent[self._slots % MEMORY_SLOTS] = slot_costs
        self._slots += 1
        skips: Mask = dear & (self._skipped + 1 <= allowance(self._commitment, self._slots))
        self._skipped += skips
        return skips


def cost_factors(seed: int, shape: tuple[int, ...], rsd: float, swing: str = NORMAL) -> Array:
    """Draw multiples of a customer's mean cost: bounded normal with this `rsd`, or rare spikes."""
    if not 0 <= rsd <= 2:
        raise InputError(f"The relative standard deviation of costs is {rsd:g}; give 0 to 2.")
    random = np.random.default_rng([seed, 3])  # a stream of its own
    if swing == SPIKES:
        return _CALM_FACTOR * np.where(random.random(shape) < SPIKE_SHARE, SPIKE_FACTOR, 1)
    swings = rsd * random.standard_normal(shape)
    while (outside := np.abs(swings) > FACTOR_BOUND).any():
        swings[outside] = rsd * random.standard_normal(outside.sum())
    return 1 + swings
