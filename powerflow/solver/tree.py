"""The two sweeps of a radial power flow, each as one prefix sum.

In preorder a subtree is a slice, so its sum is the difference of two prefix sums. A walk round
the tree that adds a node's value on the way in and takes it off on the way out holds, at each
node, the sum along the path from the root. Neither cost depends on the tree's depth.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Phasors = NDArray[np.complex128]
Reals = NDArray[np.float64]


class Tree:
    """Sums over a tree whose nodes are numbered in preorder, with -1 as the root's parent."""

    def __init__(self, parents: Sequence[int]) -> None:
        count = len(parents)
        sizes, depths = [1] * count, [0] * count
        for node in range(count - 1, 0, -1):
            sizes[parents[node]] += sizes[node]
        for node in range(1, count):
            depths[node] = depths[parents[node]] + 1
        nodes = np.arange(count)
        self.last = nodes + sizes - 1
        self.entry = 2 * nodes - depths
        leave = self.entry + 2 * np.array(sizes) - 1
        self.walk = np.empty(2 * count, dtype=np.intp)
        self.walk[self.entry] = self.walk[leave] = nodes
        self.sign = np.ones(2 * count, dtype=np.complex128)
        self.sign[leave] = -1

    def subtree_sums(self, values: Phasors) -> Phasors:
        """For each node, the sum over itself and all below it."""
        running = np.add.accumulate(values)
        sums: Phasors = running.take(self.last, 0)
        sums[1:] -= running[:-1]
        return sums

    def path_sums(self, values: Phasors) -> Phasors:
        """For each node, the sum over itself and all above it."""
        steps = values.take(self.walk)
        steps *= self.sign
        sums: Phasors = np.add.accumulate(steps).take(self.entry)
        return sums
