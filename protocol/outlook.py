"""What a contract would have asked of a customer in the planning slots."""

import numpy as np

from protocol.terms import Array

COLUMNS = ("most_cut_kw", "most_raised_kw", "hours_a_day", "cut_kwh_a_day", "raised_kwh_a_day")
LEAST_KW = 0.01
"""A smaller response does not count towards the hours."""


def outlook_table(responses_kw: Array) -> Array:
    """From slots by customers, to a row of `COLUMNS` for each customer."""
    cut_kw, raised_kw = np.maximum(responses_kw, 0), np.maximum(-responses_kw, 0)
    daily = (24 * each.mean(axis=0) for each in (cut_kw + raised_kw >= LEAST_KW, cut_kw, raised_kw))
    return np.column_stack([cut_kw.max(axis=0), raised_kw.max(axis=0), *daily])
