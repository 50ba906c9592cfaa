"""The families of contract. The folders above ask a `Family`, and never branch on it."""

from lse_node.families.base import Family
from lse_node.families.curve import CurveFamily
from lse_node.families.linear import LinearFamily
from lse_node.problem.program import Program

_BY_TERMS: dict[str, Family] = {
    "full": LinearFamily(),
    "global": LinearFamily(),
    "curve": CurveFamily(),
}


def family_of(program: Program) -> Family:
    return _BY_TERMS[program.terms]
