"""One case under either family of contract, for whatever compares the two."""

from dataclasses import replace

from launch.cases.case import Case


def with_linear_terms(case: Case) -> Case:
    """A case that asks for curves gets full terms, and any other keeps its own."""
    terms = "full" if case.program.terms == "curve" else case.program.terms
    return replace(case, program=replace(case.program, terms=terms))


def with_curves(case: Case) -> Case:
    """Curves have no use for a box of errors."""
    return replace(case, program=replace(case.program, terms="curve", uncertainty="observed"))
