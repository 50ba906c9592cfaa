"""Many subtrees of one tree, laid out so that each level of all of them is summed at once."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Self, TypeVar

import numpy as np

from lse_node.history.network import ROOT, add_rows
from protocol.stores import between
from protocol.terms import Array, Indices

Table = TypeVar("Table", Array, Indices)


@dataclass(frozen=True, eq=False)
class Tree:
    """Nodes numbered depth first from the root, 0, so that a subtree is a range of numbers."""

    parents: Indices
    depths: Indices
    sizes: Indices
    """Of each node's subtree."""

    @classmethod
    def of(cls, parents: list[int]) -> Self:
        depths, sizes = [0] * len(parents), [1] * len(parents)
        for node in range(1, len(parents)):
            depths[node] = depths[parents[node]] + 1
        for node in range(len(parents) - 1, 0, -1):
            sizes[parents[node]] += sizes[node]
        return cls(np.array(parents), np.array(depths), np.array(sizes))

    def uppermost(self, nodes: Indices, copies: Indices) -> Indices:
        """The places of those nodes that have none of the others above them in the same copy."""
        order = np.lexsort((nodes, copies))
        firsts = (copies * len(self.parents) + nodes)[order]
        covered = np.maximum.accumulate(firsts + self.sizes[nodes[order]])
        return order[firsts >= np.append(0, covered)[:-1]]


def depth_first(parents: dict[int, int]) -> list[int]:
    """Order the nodes that have these parents. The root is ROOT, and is left out."""
    children: dict[int, list[int]] = {}
    for node, parent in parents.items():
        children.setdefault(parent, []).append(node)
    order, waiting = [], [ROOT]
    while waiting:
        order.append(node := waiting.pop())
        waiting += reversed(children.get(node, []))
    return order[1:]


class Subtrees:
    """A copy of the subtree of each root, with a row per node: the roots, and then each level."""

    def __init__(self, tree: Tree, roots: Indices) -> None:
        sizes = tree.sizes[roots]
        copies = np.repeat(np.arange(len(roots)), sizes)
        places = np.arange(len(copies))
        nodes = places + (roots - (sizes.cumsum() - sizes))[copies]
        depths = tree.depths[nodes] - tree.depths[roots][copies]
        order = np.argsort(depths.astype(np.min_scalar_type(len(tree.depths))), kind="stable")
        self.nodes, self.copies = nodes[order], copies[order]
        row_of = np.empty_like(order)
        row_of[order] = places
        above = order + tree.parents[self.nodes] - self.nodes
        self._parents = row_of[np.where(depths[order] > 0, above, order)]
        self._levels = [slice(*ends) for ends in pairwise(np.bincount(depths).cumsum().tolist())]

    def spread(self, values: Table) -> Table:
        """From a row for each root to what broadcasts to a row for each node."""
        return values if len(values) == 1 else values[self.copies]

    def cells(self, table: Array, columns: Indices) -> Array:
        """Each node's row of a table, at the columns that are given for its root."""
        return np.asarray(table.take(self.nodes[:, None] * table.shape[1] + self.spread(columns)))

    def sums(self, own: Array, low: Array, high: Array) -> Array:
        """Add to each row of `own` its children's sums, each held between its bounds."""
        for level in reversed(self._levels):
            add_rows(own, self._parents[level], between(own[level], low[level], high[level]))
        return own
