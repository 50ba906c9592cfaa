"""A price rule may be anyone's code. These turn its faults into one message."""

import copy
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from lse_node.negotiation.rules.base import Proposal
from lse_node.problem.bid_model import BidModel
from protocol.errors import InputError
from protocol.terms import Array


@contextmanager
def blamed_on(name: str, when: str, *spared: type[Exception]) -> Iterator[None]:
    """Say which rule raised what, and at which of its lines."""
    try:
        yield
    except spared:
        raise
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)[2:]  # past this and the caller
        frames = [frame for frame in frames if frame.filename != copy.__file__]
        own = [frame for frame in frames if frame.filename == frames[0].filename]
        place = f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""
        raise InputError(
            f"The price rule {name} raised {error!r} {when}{place}. Correct it, and run again."
        ) from error


def _of_shape(values: Array, shape: tuple[int, ...]) -> Array:
    """One matrix may serve all customers. Nothing else is broadcast."""
    if values.shape != shape and not (len(shape) == 3 and values.shape == shape[1:]):
        raise ValueError
    return np.broadcast_to(values, shape)


def checked(proposal: object, customers: int, name: str, when: str) -> Proposal:
    """Return a copy that the rule cannot change, with a row for each customer in every table."""

    def fault(what: str, remedy: str) -> InputError:
        return InputError(f"The price rule {name} returned {what} {when}. {remedy}.")

    def table(label: str, given: object, *row: int) -> Array:
        shape = (customers, *row)
        try:
            values = _of_shape(np.asarray(given), shape).astype(float, casting="same_kind")
        except (TypeError, ValueError):
            raise fault(
                f"unusable {label}", f"Give numbers of shape {shape}, a row per customer"
            ) from None
        if not np.isfinite(values).all():
            raise fault(f"NaN or infinity in its {label}", "Give finite numbers")
        return values

    usage = "Return Proposal(prices=...) or Proposal(BidModel(...))"
    if not isinstance(proposal, Proposal):
        raise fault("None" if proposal is None else f"a {type(proposal).__name__}", usage)
    supply, penalty = proposal.supply, proposal.penalty
    if penalty is not None:
        flat = getattr(penalty, "shape", ()) == (customers, 9)
        penalty = table("penalty", penalty.reshape(-1, 3, 3) if flat else penalty, 3, 3)
        if (penalty.diagonal(axis1=1, axis2=2) < 0).any():
            raise fault("a negative penalty", "Give positive definite matrices")
    if supply is None and proposal.prices is not None:
        return Proposal(None, penalty, table("prices", proposal.prices, 3))
    if not isinstance(supply, BidModel) or proposal.prices is not None:
        raise fault("a Proposal that has not exactly one of prices and a BidModel", usage)
    points = table("prices", supply.prices, 3), table("bids", supply.bids, 3)
    return Proposal(BidModel(*points, table("slopes", supply.slopes, 3, 3)), penalty)
