"""What a contract would have asked of a customer in the planning slots."""

COLUMNS = ("most_cut_kw", "most_raised_kw", "hours_a_day", "cut_kwh_a_day", "raised_kwh_a_day")
LEAST_KW = 0.01
"""A smaller response does not count towards the hours."""
