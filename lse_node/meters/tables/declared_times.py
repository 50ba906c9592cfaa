"""Times as the user declares them: by their format, or by the first one and a step."""

from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pandas as pd

from lse_node.meters.series.channel import Times, times_at
from lse_node.meters.series.readings import DAY_S
from lse_node.meters.series.source import Options
from lse_node.meters.tables.periods import numbered_times
from lse_node.meters.tables.roles import GIVEN, Roles
from lse_node.meters.tables.table import NoTableError
from protocol.advice import Option
from protocol.cells import quoted
from protocol.cells.moments import formatted
from protocol.errors import OpenQuestionError


def by_format(roles: Roles, time_format: str) -> Times:
    """The format spans as many columns as it needs. One more may count the day's periods."""
    table, given = roles.table, roles.given_as("time")
    free = given or roles.open()[:16]
    sample = table.rows(np.unique(np.linspace(0, len(table.body) - 1, 20).astype(int)))
    runs = [free[n : n + size] for size in range(1, 7) for n in range(1 if given else len(free))]
    for columns in runs:
        read = [formatted(" ".join(row[c] for c in columns), time_format) for row in sample]
        if sum(map(bool, read)) > len(read) / 2:
            break
    else:
        example = quoted(" ".join(sample[len(sample) // 2][c] for c in given or free[:1]))
        raise NoTableError(
            f"times such as {example} do not fit {time_format!r}. Correct ",
            Option("time_format"),
            ", or name their columns with ",
            Option("roles", [{"COLUMN": "time"}]),
            ".",
        )
    codes, cells = pd.factorize(table.joined(columns))
    seconds = np.array([_clock_and_offset_s(formatted(cell, time_format)) for cell in cells])[codes]
    for column in columns:
        roles.set(column, "time", GIVEN)
    clock_s, offset_s = seconds.T
    counts = [column for column in given if column not in columns]
    numbered = not np.nan_to_num(clock_s % DAY_S).any() and numbered_times(roles, clock_s, counts)
    return numbered or replace(times_at(clock_s, offset_s), labelled=False)


def by_counting(roles: Roles, options: Options, first_time: str) -> Times:
    """Each row is a step after its customer's last, unless a column of times counts the steps."""
    table = roles.table
    step_s = DAY_S if options.slot_columns else round(60 * (options.step_minutes or 0))
    if not step_s:
        raise OpenQuestionError(
            "say how far apart its rows are, as in ", Option("step_minutes", [15]), "."
        )
    if counter := roles.given_as("time")[:1]:
        steps = table.numbers(counter)[:, 0]
        steps -= np.fmin.reduce(steps)
    else:
        keys = [table.texts(column)[0] for column in roles.given_as("id", "direction")]
        steps = (
            table.body.groupby(keys or [np.zeros(len(table.body))])
            .cumcount()
            .to_numpy()
            .astype(np.float64)
        )
    clock_s, offset_s = _clock_and_offset_s(datetime.fromisoformat(first_time))
    if options.slot_columns:
        return times_at(clock_s + step_s * steps, offset_s)
    return replace(times_at(clock_s + 0 * steps, offset_s), elapsed_s=step_s * steps)


def _clock_and_offset_s(time: datetime | None) -> tuple[float, float]:
    if time is None:
        return np.nan, np.nan
    offset = time.utcoffset()
    return round(
        time.replace(tzinfo=UTC).timestamp()
    ), np.nan if offset is None else offset.total_seconds()
