"""Tests what a proof assumes of an oracle, at a few points of the set.

A cost with curvature σ has F(q) − F(p) ≥ g(p)·(q − p) + (σ/2)‖q − p‖². Around a cycle of points
the left sides cancel, so the right sides cannot add up to more than 0 (Rockafellar, 1966). A
failed test is thus a fact, however the points were chosen. A passed one is only evidence.
"""

import math
from collections.abc import Iterator
from functools import reduce
from itertools import chain
from typing import NamedTuple

import numpy as np

from dsmd_mpi.core.arrays import Array, Mask, squared_norms
from dsmd_mpi.core.summing import Summing, summed, summed_one
from dsmd_mpi.geometry.sets import ROUNDING, ConvexSet
from dsmd_mpi.kinds.common.custom import Custom

#: The relative tolerance on a cost or a subgradient, which may come from an inner solver.
FORGIVEN = 1e-6
KRYLOV_STEPS = 5


class Failures(NamedTuple):
    """Each is positive if its test has failed."""

    convexity: float
    sigma: float
    cost: float
    #: Failures of single agents. They only rule out the bound from averaged cutting planes.
    agents: float


class Products(NamedTuple):
    """Products of each agent's g at each point with the moves from the first point."""

    #: (agent, point, move): g·move, and |g|·|move|.
    slopes: Array
    sizes: Array
    #: (agent, point): |g| times the largest size of each coordinate, and ‖g − the first g‖.
    at_extent: Array
    changes: Array
    #: (move, move)
    gram: Array


def direction(dim: int, number: int = 0) -> Array:
    """A fixed vector with entries of either sign and of size 1 to 2."""
    entries = np.random.default_rng(number).uniform(-1, 1, dim)
    return entries + np.sign(entries)


def _unit(x: Array) -> Array:
    return np.nan_to_num(x / np.linalg.norm(x))


def _has_rising_cycle(rises: Array) -> Mask:
    """Floyd and Warshall's longest paths, for each matrix (…, from, to)."""
    for k in range(rises.shape[-1]):
        rises = np.maximum(rises, rises[..., :, k, None] + rises[..., None, k, :])
    return np.asarray((np.diagonal(rises, 0, -2, -1) > 0).any(axis=-1))


class Probes:
    """Probe points. The test calls the oracle at each again, so that no answers are stored."""

    def __init__(self, oracle: Custom, domain: ConvexSet, agents: int, sigma: float) -> None:
        self._oracle, self._domain, self._agents, self._sigma = oracle, domain, agents, sigma
        self.points: list[Array] = []

    def _add(self, point: Array) -> None:
        self.points.append(self._domain.project(point))

    def _ask(self, point: Array) -> Summing[Array]:
        """Adds the point, and gives the mean subgradient there."""
        self._add(point)
        own = self._oracle.probe(self.points[-1]).sum(axis=0)
        return (yield from summed_one(own)) / self._agents

    def _secant(self, point: Array, first: Array) -> Summing[tuple[Array, Array]]:
        """The move from the first point, and the change from the mean subgradient there."""
        change = (yield from self._ask(point)) - first
        return self.points[-1] - self.points[0], np.where(np.isfinite(change), change, 0.0)

    def _on_chords(self, w: Array, start: Array, reach: float) -> Iterator[Array]:
        near = min(0.1, np.linalg.norm(w - start) / reach or 0.1)
        for sign in 1, -1:
            chord = self._domain.project(w + sign * reach * _unit(direction(len(w)))) - w
            yield from (w + x * chord for x in (0.9, 0.6, 0.3, near, near / 100))

    def along_a_line(self, w: Array, others: list[Array], reach: float) -> Summing[None]:
        """Add points on both sides of w, near and far. `others[0]` is the run's start."""
        first = yield from self._ask(w)
        # Negative curvature in one coordinate is masked by the others, so move it alone.
        least, worst = np.zeros((2, len(w)))
        for point in chain(others, self._on_chords(w, others[0], reach)):
            move, change = yield from self._secant(point, first)
            bend = move * (change - self._sigma * move)
            np.copyto(worst, move, where=bend < least)
            np.fmin(least, bend, out=least)
        self._add(w + worst)

    def about(self, centre: Array, radius: float) -> Summing[None]:
        """Add points by Arnoldi's iteration, to find a game's rotation or the least curvature."""
        first = yield from self._ask(centre)
        # A false σ matters only in the directions that the subgradient leads to.
        lead = -_unit(first) if self._sigma else np.zeros_like(first)
        moves, changes = np.zeros((2, KRYLOV_STEPS, len(centre)))
        for step in range(KRYLOV_STEPS):
            lead = _unit(lead) + 1e-6 * _unit(direction(len(centre), 1 + step))
            point = centre + radius * _unit(lead)
            moves[step], changes[step] = yield from self._secant(point, first)
            made = moves[: step + 1]
            inverse = np.linalg.pinv(made @ made.T, 1e-12)
            lead = changes[step] - (inverse @ (made @ changes[step])) @ made
        sizes, axes = np.linalg.eigh(moves @ moves.T)
        basis = axes / np.sqrt(np.maximum(sizes, 1e-12 * sizes[-1] or 1.0))
        curvature = np.nan_to_num(basis.T @ (moves @ changes.T) @ basis)
        flattest = basis @ np.linalg.eigh(curvature + curvature.T)[1][:, 0] @ moves
        for move in radius * _unit(flattest), -moves[0], -moves[1]:
            self._add(centre + move)

    def _products(self) -> Products:
        points, count, agents = self.points, len(self.points), self._oracle.probed
        pairs, singles = np.zeros((2, agents, count, count)), np.zeros((2, agents, count))
        found = Products(pairs[0], pairs[1], singles[0], singles[1], np.zeros((count, count)))
        extent = reduce(np.maximum, map(np.abs, points))
        first = self._oracle.probe(points[0])
        for p, point in enumerate(points):
            g, own = self._oracle.probe(point) if p else first, point - points[0]
            found.changes[:, p] = np.sqrt(squared_norms(g - first))
            size = np.abs(g)
            found.at_extent[:, p] = size @ extent
            if self._oracle.tilt is not None:  # a mask is exact, and must excuse no failure
                size = np.abs(g - first)
            for q in range(1, count):
                move = points[q] - points[0]
                found.slopes[:, p, q], found.gram[p, q] = g @ move, own @ move
                found.sizes[:, p, q] = size @ np.abs(move, out=move)
        return found

    def tested(self, precision: float) -> Summing[Failures]:
        slopes, sizes, at_extent, changes, gram = self._products()
        points, rounding = self.points, 16 * ROUNDING + 4 * precision
        lengths = np.sqrt(gram.diagonal())
        rises = slopes - np.diagonal(slopes, 0, 1, 2)[..., None]
        rises -= (FORGIVEN + rounding) * (sizes + np.diagonal(sizes, 0, 1, 2)[..., None])
        # The oracle saw rounded points, which changes both the moves and its answers.
        rises -= rounding * at_extent[..., None]
        stiffness = np.max(changes, axis=1, where=np.isfinite(changes), initial=0) / lengths.max()
        blur = rounding * stiffness * max(map(np.linalg.norm, points))
        rises -= blur[:, None, None] * (lengths + lengths[:, None])
        rises[~np.isfinite(rises)] = -math.inf
        apart = lengths**2 + lengths[:, None] ** 2 - 2 * gram
        bends = (1 - FORGIVEN) * self._sigma / 2 * apart * ~np.eye(len(points), dtype=bool)
        values = np.stack([self._oracle.probe_cost(point) for point in points], axis=1)
        errors = (FORGIVEN + rounding) * np.abs(values)
        if self._oracle.tilt is not None:
            above_tangent = values - values[:, :1] - slopes[:, 0]
            errors = FORGIVEN * np.abs(above_tangent) + rounding * np.abs(values)
        shortfalls = rises - (values + errors)[:, None, :] + (values - errors)[:, :, None]
        terms = rises, rises + bends, shortfalls, _has_rising_cycle(rises + bends)
        total = yield from summed(Failures(*(x.sum(axis=0) for x in terms)))
        convexity, sigma = _has_rising_cycle(np.array(total[:2]))
        return Failures(convexity, sigma, float(np.any(total.cost > 0)), total.agents)
