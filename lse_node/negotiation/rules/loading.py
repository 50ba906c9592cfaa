"""From a method, as a user gives it, to a fresh rule for one run."""

from collections.abc import Callable
from copy import deepcopy
from numbers import Real
from typing import Any

from lse_node.negotiation.rules import RULES
from lse_node.negotiation.rules.base import PriceRule
from lse_node.negotiation.rules.checks import blamed_on
from protocol.errors import InputError, suggestion
from protocol.imports import import_named

Method = str | PriceRule | Callable[[], PriceRule]
"""A built-in rule's name, MODULE:NAME, a rule, or what makes one, such as its class."""


def rule_name(method: Method) -> str:
    if isinstance(method, str):
        return method
    return getattr(method, "__name__", "custom" if callable(method) else type(method).__name__)


def fresh_rule(method: Method, step: float | None = None) -> PriceRule:
    """A rule that is given as an instance is copied, so that no run changes it."""
    name, source = rule_name(method), _named(method) if isinstance(method, str) else method
    is_maker = isinstance(source, type) or (callable(source) and not hasattr(source, "propose"))
    with blamed_on(name, f"when it was {'called with no arguments' if is_maker else 'copied'}"):
        rule: Any = source() if is_maker else deepcopy(source)  # type: ignore[operator]
    if not all(callable(getattr(rule, part, None)) for part in ("open", "propose")):
        raise InputError(
            f"The method {name} is no price rule. Give a subclass of flexpact.PriceRule, or an "
            "instance of one."
        )
    for setting in ("tolerance", "max_rounds", "patience"):
        if not isinstance(value := getattr(rule, setting, None), Real) or not float(value) >= 0:
            raise InputError(f"The price rule {name} has {setting} = {value!r}. Give a number.")
    if step is not None:
        if not hasattr(rule, "zeta"):
            raise InputError(
                f"The price rule {name} has no step ζ. Drop the step, or use printed, subgradient "
                "or a rule with an attribute zeta."
            )
        rule.zeta = step
    return rule  # type: ignore[no-any-return]


def _named(method: str) -> Any:
    if method in RULES:
        return RULES[method]
    if ":" not in method:
        raise InputError(
            f"There is no method {method!r}. {suggestion(method, RULES)} "
            "A rule of your own is MODULE:NAME."
        )
    return import_named(method, "price rule", "my_rules:Secant")
