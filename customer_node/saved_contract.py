"""A home's view of its saved contract, and its say in it, whether or not its customer runs."""

import time
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Literal

from customer_node.client import Told, tell
from customer_node.negotiation.contract_file import agreement_data, read_agreement
from customer_node.negotiation.plain_words import plain_words
from customer_node.operation.gateway import Deliver, Gateway
from customer_node.operation.pauses import LEAVE, LONGEST_HOURS, RESUME, Pauses
from customer_node.operation.presence import StartNote, alone_in
from customer_node.operation.set_points import Devices, SetPointFile
from protocol.errors import FlexpactError, InputError, some, suggestion
from protocol.invite import read_invite
from protocol.log import log


@dataclass(frozen=True)
class Change:
    """What came of pausing, resuming or leaving. The wish itself is saved in any case."""

    lse: Told | Literal["running", "no_invite"]
    """Whether the LSE was told, or why not. A running customer tells it once it can."""
    released: tuple[str, ...] = ()
    """The ids whose orders were left open, and have now been released."""
    open_until: str | None = None
    """When an order that could not be released ends by itself."""


class SavedContract:
    """The contract that `flexpact customer --out` saved in a folder."""

    def __init__(
        self,
        folder: str | Path,
        ids: str | Iterable[str] | None = None,
        *,
        invite: str | Path | None = None,
        deliver: Deliver | Gateway | None = None,
    ) -> None:
        """`ids` picks some of an aggregator's homes.

        While the customer is not running, an order that it left open is released through
        `deliver`, and the LSE is told with `invite`, by default the one that it last used.
        """
        self._folder, self._invite, self._deliver = Path(folder), invite, deliver
        if (whole := read_agreement(self._folder / "result.json")) is None:
            raise InputError(f"{folder} holds no contract. Name the --out of `flexpact customer`.")
        named = [ids] if isinstance(ids, str) else ids
        self._named = named is not None
        self.ids = whole.ids if named is None else tuple(dict.fromkeys(named))
        if unknown := sorted({*self.ids} - {*whole.ids}):
            hint = suggestion(unknown[0], whole.ids)
            raise InputError(f"{folder} holds no contract for {some(unknown)}. {hint}")

    def as_json(self) -> dict[str, Any]:
        """The saved fields, and in `homes` whether each id is active, paused or has left."""
        if (agreement := read_agreement(self._folder / "result.json", self.ids)) is None:
            raise InputError(f"{self._folder} holds no contract for these ids. Name at least one.")
        data, away = agreement_data(agreement, ""), Pauses(self._folder).until_s()
        del data["public_key"]
        return data | {"homes": [_home(i, away.get(i)) for i in self.ids]}

    def __str__(self) -> str:
        return "\n".join(f"{topic}: {text}" for topic, text in plain_words(self.as_json()))

    def pause(self, hours: float) -> Change:
        """From now on. It replaces an earlier pause, so 0 hours is the same as `resume`."""
        if not 0 <= hours <= LONGEST_HOURS:
            raise InputError(f"A pause lasts from 0 to {LONGEST_HOURS:,} hours, not {hours:g}.")
        return self._ask(hours)

    def resume(self) -> Change:
        """End any pause. It undoes a leave only for homes that were named in `ids`."""
        return self._ask(RESUME)

    def leave(self) -> Change:
        """The LSE withdraws the invite of these ids, so coming back takes a new one."""
        return self._ask(LEAVE)

    def _ask(self, hours: float) -> Change:
        given = read_invite(Path(self._invite)) if self._invite else None
        if given and (others := sorted({*self.ids} - {*given.ids})):
            raise InputError(f"{self._invite} is not the invite of {some(others)}. Name theirs.")
        with alone_in(self._folder) as alone:
            pauses = Pauses(self._folder)
            pauses.ask(self.ids if self._named else sorted({*self.ids} - {*pauses.left}), hours)
            if not alone:
                return Change("running")
            released, open_until = self._release({*self.ids} & {*pauses.until_s()})
            note = StartNote.read(self._folder)
            if given and self._invite:
                path = str(Path(self._invite).absolute())
                note = replace(note, invite=path, public_key=given.keys.public)
                note.write(self._folder)
            try:
                invite = read_invite(Path(note.invite))
            except InputError:
                return Change("no_invite", released, open_until)
            if not {*self.ids} & {*invite.ids}:  # another's has taken its place
                return Change("no_invite", released, open_until)
            return Change(tell(invite, pauses.absence()), released, open_until)

    def _release(self, ids: set[str]) -> tuple[tuple[str, ...], str | None]:
        file = SetPointFile(self._folder)
        order = file.read()
        ends = {p.id: datetime.fromisoformat(p.until or "") for p in order.points if p.id in ids}
        if ends and self._deliver:
            devices = Devices(self._deliver, file.write, order)
            try:
                devices.gateway.start(tuple(ends))
                try:
                    devices.release_ids(ends)
                finally:
                    devices.gateway.stop()
                return tuple(ends), None
            except FlexpactError as error:
                log.warning(f"The device cannot be reached: {error}")
        last = max(ends.values(), default=None)
        return (), last.isoformat() if last and last.timestamp() > time.time() else None


def _home(i: str, until_s: float | None) -> dict[str, Any]:
    if until_s is None or until_s == LEAVE:
        return {"id": i, "state": "left" if until_s else "active", "until": None}
    until = datetime.fromtimestamp(round(until_s), UTC).isoformat()
    return {"id": i, "state": "paused", "until": until}
