"""Dispatch by itself, from the state folder of a finished negotiation."""

import math
import time
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, ExitStack, closing, suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from lse_node.dispatch.dispatcher import Dispatcher, DispatchSettings
from lse_node.dispatch.marks import Marks
from lse_node.dispatch.tally import Tally
from lse_node.dispatch.trading import bytes_per_id
from lse_node.families import family_of
from lse_node.feed import adjustments
from lse_node.feed.lines import STANDARD_INPUT, arriving
from lse_node.feed.reader import Bounds, Feed, Layout
from lse_node.feed.schedule import by_the_clock
from lse_node.feed.spreads import Pricing
from lse_node.history.price_columns import PriceUnit
from lse_node.monitor.address import MonitorAddress
from lse_node.monitor.observer import Observer
from lse_node.problem.program import refuse_with_delay
from lse_node.records.events import DispatchEvent
from lse_node.records.portfolio import Portfolio
from lse_node.records.slots import Row
from lse_node.service import addresses
from lse_node.state import checkpoint, ledger
from lse_node.state.keyring import Keyring
from lse_node.wire.server import Server
from lse_node.wire.timeouts import DispatchTimeouts
from protocol.cells import Answers
from protocol.clocks import Clock, WallClock, steady_s
from protocol.errors import InputError, some
from protocol.log import log
from protocol.terms import Array
from protocol.text import counted, kilowatts

FORMAT = 1
SILENT_SLOTS, LEAST_SILENCE_S = 4, 600.0
"""A feed may be silent for this many slots, and for at least this long."""
CELL_MARGIN = 5
"""A cell is blanked only this many times further out than D is bounded, since one may be real."""


@dataclass(frozen=True)
class Source:
    """A feed, and what it cannot say about itself. None takes the default."""

    path: Path
    slot_minutes: float | None = None
    silence_s: float | None = None
    answers: Answers = field(default_factory=Answers)
    zone: ZoneInfo | None = None
    live: bool = False
    metered: bool = False
    bound: float = 2.0
    """The multiple of the planning peak beyond which D is not believed."""
    price_unit: PriceUnit | None = None
    restored: bool = False
    """Whether to go on from a state folder that customers know to be out of date."""


class Operation:
    """The contracts in force, with the feed and the ledger that they are dispatched between."""

    def __init__(
        self,
        about: dict[str, Any],
        portfolio: Portfolio,
        source: Source,
        settings: DispatchSettings,
        book: ledger.Ledger,
        departed: Callable[[], set[str]] = set,
    ) -> None:
        if settings.trade:
            refuse_with_delay(portfolio.program, "--trade")
        if source.metered:
            refuse_with_delay(portfolio.program, "--metered", most_slots=1)
        self._departed, self._settings = departed, settings
        self._portfolio, self._source, self._book = portfolio, source, book
        self.minutes: float = source.slot_minutes or about["slot_minutes"]
        self._flow_scales_kw = _flow_scales_kw(portfolio, about)
        layout = Layout(
            portfolio.period.ids,
            self.minutes,
            source.answers,
            source.zone,
            _bounds(about, self._flow_scales_kw, CELL_MARGIN * source.bound),
            needs_errors=family_of(portfolio.program).positions(portfolio).needs_errors,
            optional=self._left,
            network=portfolio.network,
            delay_slots=portfolio.program.delay_slots,
            left_out=tuple(about.get("left_out", ())),
            pricing=_pricing(about, portfolio, source, settings.trade),
            total_unit=about.get("total_unit", "kw"),
        )
        name = "The feed" if source.path == STANDARD_INPUT else str(source.path)
        self.feed = Feed(name, layout, log.warning, settings.wall_clock)

    def _left(self) -> set[str]:
        """One that was never invited has not left: its errors still count in D."""
        period, invited = self._portfolio.period, self._settings.invited
        signed = {i for i, has in zip(period.ids, period.signed, strict=True) if has}
        return (signed | self._departed() & {*period.ids}) - invited() if invited else set()

    def rows(self, lines: Iterable[str | None]) -> adjustments.Rows:
        period, wall_clock = self._portfolio.period, self._settings.wall_clock
        rows = self.feed.rows(lines, self._book)
        if wall_clock:
            rows = by_the_clock(rows, self._book, wall_clock)
        elif self._book.is_live():
            rows = map(_refuse_replay, rows)
        else:
            rows = _noting_the_future(rows)
        if self._source.metered:
            rows = adjustments.before_response(rows, self._book, self._portfolio, bool(wall_clock))
        if network := self._portfolio.network:
            bounds_kw = network.limits_kw + self._source.bound * self._flow_scales_kw
            rows = adjustments.flows_within(rows, network.ids, bounds_kw)
        return adjustments.within(rows, self._source.bound * period.peak_kw)


def _noting_the_future(rows: adjustments.Rows) -> adjustments.Rows:
    for row in rows:
        if row and row.start.tzinfo and row.end_s > time.time():
            log.warning(
                f"The slot of {row.time} is not over, and this replay bills it and all later ones "
                "now. If they are meant for devices, stop at once and add --live."
            )
            yield row
            break
        yield row
    yield from rows


def _refuse_replay(row: Row | None) -> None:
    if row:
        raise InputError(
            "This ledger has been dispatched live, and a replay would bill slots in which no "
            f"device acted, from {row.time} on. Add --live, or replay in another state folder."
        )


def operate(
    state: Path,
    source: Source,
    bind: str | None,
    timeouts: DispatchTimeouts,
    tally: Tally,
    trade: bool = False,
    wall_clock: Clock = time.time,
    steady_clock: Clock = steady_s,
    monitor: MonitorAddress | None = None,
) -> dict[str, Any]:
    """Dispatch until the feed ends, or Ctrl-C. The state folder is locked all the while."""
    with ExitStack() as stack:
        about, portfolio = _final_contracts(state, stack)
        keyring = stack.enter_context(closing(Keyring(state)))
        book = stack.enter_context(closing(_ledger(state, keyring, source.restored)))
        restored_s = int(keyring.recall("restored_s") or 0)
        if source.restored:
            keyring.remember(
                "restored_s", str(restored_s := max(restored_s + 1, int(wall_clock())))
            )
        marks = Marks(keyring.server.secret, book, restored_s)
        clock = WallClock(wall_clock, steady_clock) if source.live else None
        settings = DispatchSettings(
            timeouts,
            clock,
            keyring.invited,
            trade,
            marks,
            keyring.revoke_ids,
            keyring.pauses(),
            keyring.pause,
        )
        operation = Operation(about, portfolio, source, settings, book, keyring.departed)
        period = portfolio.period
        silence_s = source.silence_s or max(LEAST_SILENCE_S, SILENT_SLOTS * 60 * operation.minutes)
        lines = stack.enter_context(closing(arriving(source.path, silence_s, source.live)))
        observer = Observer(state, portfolio, source.live, operation.minutes, wall_clock)
        if monitor:
            stack.enter_context(_serving(monitor, observer))

        def watcher(event: DispatchEvent) -> None:
            observer.note(event)
            tally(event)

        rows, settings = operation.rows(observer.feed(lines)), replace(settings, tick=observer.tick)
        dispatcher = Dispatcher(portfolio, keyring.ids_of, rows, book, settings, watcher)
        bind = addresses.to_listen_on(keyring, bind, about.get("bind"))
        sizes = period.ids, len(keyring.roster), bytes_per_id(portfolio.program, trade)
        with Server(bind, keyring.server, keyring.ids_of, *sizes) as server, observer.running():
            addresses.listening_on(keyring, bind)
            with suppress(KeyboardInterrupt):
                log.info(
                    f"Listening on {server.address}. The capacity is "
                    f"{kilowatts(period.capacity_kw)}, and the ledger has "
                    f"{counted(book.count(), 'slot')}."
                )
                server.run(dispatcher)
                tally.finished = True
    if (spreads := operation.feed.spreads) and (unpriced := spreads.counts["unpriced"]):
        log.warning(f"{counted(unpriced, 'row')} had no price, so a spread of zero was taken.")
    counts = operation.feed.counts
    passed_over = {"repeated_rows": counts["repeated"], "bad_rows": counts["bad"]}
    return {"format": FORMAT, **asdict(tally.summary()), **passed_over}


def _serving(address: MonitorAddress, observer: Observer) -> AbstractContextManager[int]:
    try:
        from lse_node.monitor.server import serving
    except ModuleNotFoundError as error:
        raise InputError(
            f"--monitor needs {error.name}. Install it with: pip install 'flexpact[monitor]'"
        ) from None
    return serving(address, lambda: observer.status)


def _pricing(
    about: dict[str, Any], portfolio: Portfolio, source: Source, trade: bool
) -> Pricing | None:
    """Linear terms follow no price, unless offers are traded on top of them."""
    program = portfolio.program
    if not (portfolio.forecast and (trade or program.terms == "curve")):
        return None
    bound = source.bound * (about.get("spread_peak") or math.inf)
    return Pricing(
        portfolio.forecast, program.currency, source.price_unit, bound, CELL_MARGIN * bound
    )


def _flow_scales_kw(portfolio: Portfolio, about: dict[str, Any]) -> Array:
    """The larger of each element's limit and its planning peak."""
    if portfolio.network is None:
        return np.empty(0)
    return np.asarray(np.maximum(portfolio.network.limits_kw, about.get("flow_peaks_kw", 0)))


def _bounds(about: dict[str, Any], flow_scales_kw: Array, factor: float) -> Bounds:
    """Format 1 kept only the peak of D."""
    peak_kw = about["peak_kw"]
    error_kw = about.get("error_peak_kw") or peak_kw
    plant_kw = max(error_kw, about.get("plant_peak_kw", 0))
    error_kw, plant_kw, peak_kw = (
        min(factor * kw, Bounds.error_kw) for kw in (error_kw, plant_kw, peak_kw)
    )
    return Bounds(error_kw, plant_kw, peak_kw, factor * flow_scales_kw)


def _ledger(state: Path, keyring: Keyring, restored: bool) -> ledger.Ledger:
    if keyring.recall("ledger") and not (state / ledger.FILE).exists():
        remedy = "give it no old rows" if restored else "stop now and put it back"
        log.warning(
            f"{ledger.FILE} has gone from {state}, and a new one does not know its slots. To avoid "
            f"paying them twice, {remedy}."
        )
    keyring.remember("ledger", ledger.FILE)
    return ledger.Ledger(state / ledger.FILE)


def _final_contracts(state: Path, stack: ExitStack) -> tuple[dict[str, Any], Portfolio]:
    if (state / checkpoint.FILE).is_file():
        stored = stack.enter_context(closing(checkpoint.Checkpoint(state)))
        if found := stored.in_force():
            stored.finish()
            if not stored.outcome():
                log.warning("The last negotiation did not finish, so the earlier contracts hold.")
            if waiting := sorted(found[1].unaccepted):
                log.warning(f"No acceptance yet from {some(waiting)}, who may lack contracts.")
            return found
    raise InputError(
        f"{state} holds no final contracts. Run `flexpact lse` with this --state first."
    )
