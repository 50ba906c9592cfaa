"""Holds each live row back until its slot is about to begin."""

from collections.abc import Callable, Iterator

from lse_node.feed.lines import FeedSilentError
from lse_node.feed.repeats import BadRowError, Repeats
from lse_node.records.slots import Row
from lse_node.state.ledger import Ledger
from protocol.log import log

MOST_WAITING = 200
"""Reading pauses while this many rows wait."""
LEAD_S, LEAD_SHARE = 1.0, 0.25
"""A row is due this long before its slot, or this share of the slot if that is less."""


def by_the_clock(
    rows: Iterator[Row | None], ledger: Ledger, wall_clock: Callable[[], float]
) -> Iterator[Row | None]:
    """Yield rows in order of time, once due. Of two that wait for one slot, the later wins."""
    waiting: dict[int, Row] = {}
    repeats, ended = Repeats(ledger), False
    silence: FeedSilentError | None = None
    while waiting or not ended:
        if waiting and _due_s(waiting[min(waiting)]) <= wall_clock():
            if _is_still_new(row := waiting.pop(min(waiting)), repeats):
                _note_gap(row, ledger)
                yield row
            continue
        read = None
        try:
            read = None if ended or len(waiting) >= MOST_WAITING else next(rows)
        except StopIteration:
            ended = True
        except FeedSilentError as error:
            ended, silence = True, error
        if read:
            waiting[read.start_s] = read
        else:
            yield None
    if silence:
        raise silence


def _due_s(row: Row) -> float:
    return row.start_s - min(LEAD_S, LEAD_SHARE * 60 * row.minutes)


def _is_still_new(row: Row, repeats: Repeats) -> bool:
    try:
        return not repeats.is_repeat(row)
    except BadRowError as error:
        log.warning(f"The row of {row.time} is skipped: {error}")
        return False


def _note_gap(row: Row, ledger: Ledger) -> None:
    earlier = [slot for slot in ledger.beside(row) if slot.start_s < row.start_s]
    last = max(earlier, key=lambda slot: slot.start_s, default=None)
    if last and row.start_s - last.start_s > 90 * last.minutes:
        log.warning(
            f"The feed has no rows between {last.time} and {row.time}. That time is unpaid."
        )
