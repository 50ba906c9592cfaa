"""Tells a number that nobody gave from an equal one that somebody did."""


class Assumed(float):
    """A default, or a random draw.

    The mark is on the number, so it survives `dataclasses.replace`, goes when the number is
    replaced, and is no part of anything that is compared or stored.
    """

    __slots__ = ()


class AssumedText(str):
    """A choice that was left to its default."""

    __slots__ = ()
