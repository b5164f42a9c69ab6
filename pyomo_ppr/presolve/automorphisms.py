"""Likely automorphisms of a labelled graph, by colour refinement with no backtracking."""

from __future__ import annotations

import numpy as np

from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.polynomial import Array

_ODD, _OTHER_ODD = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)  # from SplitMix64
_ROUND_WORK, _ROUND_WORK_PER_EDGE = 50, 0.05


def fingerprint(*features: Array) -> Array:
    """Return a colour for each item, which is the same where all the features are."""
    colours = np.ones(len(features[0]), np.uint64)
    for feature in features:
        colours = _mixed(colours + (np.asarray(feature, float) + 0.0).view(np.uint64))
    return colours


def _mixed(x: Array) -> Array:
    x = (x ^ (x >> np.uint64(31))) * _ODD
    x = (x ^ (x >> np.uint64(29))) * _OTHER_ODD
    return x ^ (x >> np.uint64(32))


class Graph:
    """Directed edges with labels. Colours are hashes, so a caller must check what it is given.

    Each method raises `OutOfTimeError` once the clock has run out.
    """

    def __init__(self, tails: Array, heads: Array, labels: Array, clock: Clock) -> None:
        self._here, self._there = np.append(tails, heads), np.append(heads, tails)
        self._labels, self._clock = np.append(labels, _mixed(labels)), clock

    def refined(self, colours: Array) -> Array:
        """Return colours that two vertices share only if their neighbourhoods look alike."""
        before, count = 0, len(np.unique(colours))
        while before < count < len(colours):
            self._clock.check()
            self._clock.charge(_ROUND_WORK + _ROUND_WORK_PER_EDGE * len(self._here))
            seen, colours = _mixed(colours[self._there] + self._labels), _mixed(colours)
            np.add.at(colours, self._here, seen)
            ranked = np.sort(colours)
            before, count = count, 1 + int(np.count_nonzero(ranked[1:] != ranked[:-1]))
        return colours

    def singled_out(self, colours: Array, vertex: int) -> Array:
        """Return the refined colours after one vertex has been given a new one."""
        marked = colours.copy()
        marked[[vertex]] += _ODD
        return self.refined(marked)

    def matching(self, left: Array, right: Array) -> Array | None:
        """Return each vertex's image under a map from one colouring to another, if one is found.

        It moves as few vertices as it can. Ties are first broken by number, as like units tend
        to be written in the same order.
        """
        while np.array_equal(np.sort(left), np.sort(right)):
            moved = np.flatnonzero(left != right)
            sources, images = (moved[np.argsort(c[moved], kind="stable")] for c in (left, right))
            image = np.arange(len(left))
            image[sources] = images
            if self._edge_hash(image) == self._edge_hash(np.arange(len(left))):
                return image
            tied = np.flatnonzero(left[sources][1:] == left[sources][:-1])
            if not len(tied):
                break
            left = self.singled_out(left, int(sources[tied[0]]))
            right = self.singled_out(right, int(images[tied[0]]))
        return None

    def _edge_hash(self, image: Array) -> int:
        names = image.astype(np.uint64)
        return int(_mixed(_mixed(names[self._here] + self._labels) + names[self._there]).sum())
