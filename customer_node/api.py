"""Operating a saved contract from Python."""

from collections.abc import Callable, Mapping
from pathlib import Path

from customer_node.client import DEFAULT_WAIT_S
from customer_node.costs.families import AnyCost, Cost, as_cost
from customer_node.negotiation.contract_file import read_agreement
from customer_node.operation.gateway import Deliver, Gateway, checked_offer, finite
from customer_node.operation.levels import zone_named
from customer_node.operation.offers import SlotOffer
from customer_node.operation.presence import StartNote
from customer_node.service import CustomerService
from protocol.errors import InputError, some
from protocol.invite import read_invite


def operate(
    invite: str | Path,
    contract: str | Path,
    deliver: Deliver | Gateway,
    *,
    slot_cost: Callable[[str, str], float] | None = None,
    wait_s: float = DEFAULT_WAIT_S,
    trade: bool = False,
    cost: AnyCost | Mapping[str, AnyCost] | None = None,
    offer: Callable[[str, str], SlotOffer] | None = None,
    timezone: str | None = None,
) -> None:
    """Follow the contract that `flexpact customer --out` saved in the folder `contract`.

    `deliver` gets each `SetPoint`, and returns the kW that were really delivered. A live one is
    followed by its release, a set-point of 0 whose result is ignored. With
    `slot_cost(id, time)`, the dearest slots are skipped as far as the commitment allows. It
    returns when the LSE has ended its feed and then stayed away for `wait_s`.

    With `trade` it offers in each slot from its `cost`, one for all ids or one each, as changed by
    `slot_cost`. In place of that, `offer(id, time)` can also say how much there is.

    `deliver` may be a `Gateway`, which is started and stopped here, and whose devices make their
    own offers. A device's cost replaces any other, and of two bounds the tighter holds.

    A store's level is counted in the same folder, and an offer's `stored_kwh` overrides the count.
    `timezone`, such as "Europe/Dublin", is that of its `available` hours.
    """
    if slot_cost and offer:
        raise InputError("An offer has its own cost. Give slot_cost or offer, not both.")
    if trade and cost is None and not (slot_cost or offer or isinstance(deliver, Gateway)):
        raise InputError("Trading needs a cost. Give cost, slot_cost or offer.")
    card, path = read_invite(Path(invite)), Path(contract)
    file = path / "result.json" if path.is_dir() else path
    agreement = read_agreement(file, card.ids)
    if agreement is None:
        raise InputError(
            f"{path} holds no contract for {some(card.ids)}. Save one with `flexpact customer "
            "--out`."
        )

    def offers(start: str, ids: tuple[str, ...]) -> list[SlotOffer] | None:
        if slot_cost:
            return [
                SlotOffer(finite(slot_cost(i, start), f"the cost of {i!r} at {start}")) for i in ids
            ]
        return [checked_offer(offer(i, start)) for i in ids] if offer else None

    note = StartNote(str(Path(invite).absolute()), card.keys.public)
    service = CustomerService(
        card, _by_id(cost, card.ids), file, wait_s, zone_named(timezone), note
    )
    service.operate(agreement, deliver, offers, trade)


def _by_id(cost: AnyCost | Mapping[str, AnyCost] | None, ids: tuple[str, ...]) -> dict[str, Cost]:
    if not isinstance(cost, Mapping):
        return {} if cost is None else dict.fromkeys(ids, as_cost(cost))
    if missing := [i for i in ids if i not in cost]:
        raise InputError(f"There is no cost for {some(missing)}. Give one for each id.")
    return {i: as_cost(cost[i]) for i in ids}
