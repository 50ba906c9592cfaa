"""Operating a saved contract from Python."""

import time
from collections.abc import Callable
from pathlib import Path

from customer_node.client import DEFAULT_WAIT_S, Client
from customer_node.negotiation.contract_file import read_agreement
from customer_node.operation.offers import at_costs
from customer_node.operation.open_file import OpenFile
from customer_node.operation.participant import Callbacks, Participant
from customer_node.operation.set_points import Deliver, Devices, finite
from protocol.errors import InputError, some
from protocol.invite import read_invite


def operate(
    invite: str | Path,
    contract: str | Path,
    deliver: Deliver,
    *,
    slot_cost: Callable[[str, str], float] | None = None,
    wait_s: float = DEFAULT_WAIT_S,
) -> None:
    """Follow the contract that `flexpact customer --out` saved in the folder `contract`.

    `deliver` gets each `SetPoint`, and returns the kW that were really delivered. A live one is
    followed by its release, a set-point of 0 whose result is ignored. With
    `slot_cost(id, time)`, the dearest slots are skipped as far as the commitment allows. It
    returns when the LSE has ended its feed and then stayed away for `wait_s`.
    """
    card, path = read_invite(Path(invite)), Path(contract)
    agreement = read_agreement(path / "result.json" if path.is_dir() else path, card.ids)
    if agreement is None:
        raise InputError(
            f"{path} holds no contract for {some(card.ids)}. Save one with `flexpact customer "
            "--out`."
        )

    def slot_costs(start: str, ids: tuple[str, ...]) -> list[float] | None:
        if slot_cost is None:
            return None
        return [finite(slot_cost(i, start), f"the cost of {i!r} at {start}") for i in ids]

    kept = OpenFile(path if path.is_dir() else path.parent)
    devices = Devices(deliver, kept, kept.read())
    with Client(card, wait_s) as client:
        client.run(
            Participant({}, Callbacks(devices, at_costs(slot_costs)), agreement, time.time_ns())
        )
