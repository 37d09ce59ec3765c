"""Follows the folds' models from a large penalty down, each from the one before. Needs only sums.

The path only chooses the penalty. The model that is returned is fitted and certified as any other.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from dsmd_mpi.core.arrays import Array, Mask
from dsmd_mpi.geometry.sets import ConvexSet
from dsmd_mpi.kernels.rows import lasso_sweeps
from dsmd_mpi.objectives.rows.derivatives import solved
from dsmd_mpi.objectives.rows.folds import FoldSums

#: A fold's model is good enough once a step promises under this share of its objective.
CLOSE = 1e-5
#: Under this share it keeps its Hessian.
NEAR = 1e-2
#: Guards against folds with no optimum. From the last penalty's model, far fewer steps do.
MOST_NEWTON_STEPS, MOST_SWEEPS, MOST_GRADIENT_STEPS = 40, 1000, 400
#: Penalties for each power of ten: of the ℓ1 term, and of the ridge, whose scores change slowly.
#: Twice as many are tried where they need no more passes over the rows.
L1_DENSITY, L2_DENSITY = 6, 2
#: The ridge starts at this many times the largest curvature, where the model is nearly constant.
FIRST_RIDGE = 100.0
#: Neither goes more powers of ten below the point at which the last column or direction comes in.
L1_DEPTH, L2_DEPTH = 4, 9
#: A curvature under this share of their sum is 0 but for rounding.
LEVEL = 1e-13
#: The path ends when a power of ten has lowered the held-out loss by under this share.
FLAT = 1e-5
#: From the points (model, fold, coordinate) and how many Hessians are wanted, to the pooled sums.
Ask = Callable[[Array, int], FoldSums]


class Penalty(NamedTuple):
    l2: float
    l1: float


def without_more_passes(ask: Ask, points: Array, shares: Array) -> Ask:
    """A quadratic loss is known everywhere from its sums at 0. Folds hold `shares` of the rows."""
    value, gradient, _, hessian = ask(0 * points, len(shares))
    kept = 1 - shares

    def held(x: Array) -> Array:
        """Every row is trained on by all folds but its own."""
        parts = np.einsum("k,mk...->mk...", kept, x)
        return parts.sum(axis=1, keepdims=True) / (len(kept) - 1) - parts

    held_value, held_gradient, held_hessian = map(held, (value, gradient, hessian))

    def at(w: Array, hessians: int) -> FoldSums:
        bend, held_bend = ((x @ w[..., None])[..., 0] for x in (hessian, held_hessian))
        return FoldSums(
            value + np.sum((gradient + bend / 2) * w, axis=-1),
            gradient + bend,
            held_value + np.sum((held_gradient + held_bend / 2) * w, axis=-1),
            hessian,
        )

    return at


def _solved(hessian: Array, g: Array) -> Array:
    """The ridge nearly always keeps it regular, which spares the test for that."""
    with suppress(np.linalg.LinAlgError):
        step = np.asarray(np.linalg.solve(hessian, g), float)
        if 0 <= step @ g < math.inf:
            return step
    return solved(hessian, g)


class Path:
    """The folds' models, as they move from one penalty to the next."""

    def __init__(
        self,
        ask: Ask,
        points: Array,
        penalised: Mask,
        sizes: Array,
        domain: ConvexSet,
        hessians: int,
    ) -> None:
        """With Hessians it takes proximal Newton steps, and knows no set. Else it takes FISTA's."""
        self._ask, self._penalised, self._domain = ask, penalised, domain
        self._squares, self._hessians = np.where(sizes > 0, sizes**2, 1.0), hessians
        self.points, self.sums, self._stiffness = points, ask(points, hessians), 1.0

    def _objective(self, sums: FoldSums, w: Array, penalty: Penalty) -> Array:
        w = w * self._penalised
        return sums.value + np.sum((penalty.l2 / 2 * w + penalty.l1 * np.sign(w)) * w, axis=-1)

    def _newton_points(self, penalty: Penalty, value: Array) -> tuple[Array, Array]:
        """Where each fold's quadratic model is least, and the decrease that it promises."""
        ridge, l1 = np.outer(penalty, self._penalised)
        targets, gradients = self.points.copy(), self.sums.gradient + ridge * self.points
        hessians = self.sums.hessian + np.diag(ridge)
        for model, fold in np.ndindex(value.shape):
            w, g = targets[model, fold], gradients[model, fold]
            hessian = hessians[model, fold % hessians.shape[1]]
            if penalty.l1:
                lasso_sweeps(w, g, hessian, l1, CLOSE / 100 * value.item(model, fold), MOST_SWEEPS)
            else:
                w -= _solved(hessian, g)
        change = (np.abs(self.points) - np.abs(targets)) @ l1
        return targets, change + np.sum(gradients * (self.points - targets), axis=-1)

    def _by_newton(self, penalty: Penalty, most: int) -> None:
        lengths = np.ones((*self.points.shape[:2], 1))
        for step in range(most):
            value = self._objective(self.sums, self.points, penalty)
            targets, promise = self._newton_points(penalty, value)
            if step and np.all(lengths[..., 0] * promise <= CLOSE * value):
                return
            trials = self.points + lengths * (targets - self.points)
            # Near the end a step hardly changes the Hessians, which cost more than all else.
            is_far = step > 3 or np.any(promise > NEAR * value)
            sums = self._ask(trials, self._hessians if is_far else 0)
            sums = sums._replace(hessian=sums.hessian if is_far else self.sums.hessian)
            worse = ~(self._objective(sums, trials, penalty) <= value + CLOSE / 100 * np.abs(value))
            if worse.any():
                lengths[worse] /= 4
            else:
                self.points, self.sums, lengths = trials, sums, np.minimum(1.0, 2 * lengths)

    def _by_gradients(self, penalty: Penalty) -> None:
        ridge, ahead, at_ahead, momentum = penalty.l2 * self._penalised, self.points, self.sums, 0
        values = [self._objective(self.sums, self.points, penalty).sum()]
        for _ in range(MOST_GRADIENT_STEPS):
            steps = 1 / (self._stiffness * self._squares + ridge)
            pulled = ahead - steps * (at_ahead.gradient + ridge * ahead)
            trials = self._domain.proximal(pulled, penalty.l1, steps)
            sums, move = self._ask(trials, 0), trials - ahead
            bound = at_ahead.gradient * move + self._stiffness / 2 * self._squares * move**2
            if not sums.value.sum() <= at_ahead.value.sum() * (1 + 1e-12) + bound.sum():
                self._stiffness *= 2
                continue
            values.append(self._objective(sums, trials, penalty).sum())
            momentum = momentum + 1 if values[-1] <= values[-2] else 0
            ahead = trials + momentum / (momentum + 3) * (trials - self.points)
            self.points, self.sums, self._stiffness = trials, sums, 0.9 * self._stiffness
            if len(values) > 5 and np.ptp(values[-6:]) <= 10 * CLOSE * values[-1]:
                return
            at_ahead = self._ask(ahead, 0)

    def move_to(self, penalty: Penalty, is_quadratic: bool = False) -> None:
        if self._hessians:
            self._by_newton(penalty, 1 if is_quadratic else MOST_NEWTON_STEPS)
        else:
            self._by_gradients(penalty)

    def follow(self, option: str, fixed: float, is_quadratic: bool) -> dict[float, Array]:
        """For each penalty that was tried: each fold's share of the held-out loss."""

        def penalty(weight: float) -> Penalty:
            return Penalty(weight, fixed) if option == "l2" else Penalty(fixed, weight)

        self.move_to(Penalty(1e20 * self._squares.max(), 0.0), is_quadratic)  # the constant model
        squares = self._squares[self._penalised]
        pulls = np.abs(self.sums.gradient[..., self._penalised])
        if option == "l2":
            curvature = self._curvature()
            top = FIRST_RIDGE * curvature * squares.max()
            smallest = min(curvature * squares.min(), self._flattest())
            density, depth = L2_DENSITY, L2_DEPTH
        else:
            top = pulls.max()
            smallest = min(top, (pulls / np.sqrt(squares)).max() * np.sqrt(squares.min()))
            density, depth = L1_DENSITY, L1_DEPTH
        density *= 2 if is_quadratic else 1
        first, settled = (math.log10(x if 0 < x < math.inf else 1.0) for x in (top, smallest))
        found: dict[float, Array] = {}
        losses: list[float] = []
        # Whole steps on one scale, so that rounding in the sums cannot move the penalties.
        for step in range(math.ceil(first * density), math.floor((settled - depth) * density), -1):
            weight = float(f"{10 ** (step / density):.2g}")
            self.move_to(penalty(weight), is_quadratic)
            found[weight] = self.sums.held_out.sum(axis=0)
            losses.append(float(found[weight].sum()))
            before, since = min(losses[:-density], default=math.inf), min(losses[-density:])
            if step / density < settled - 1 and since > (1 - FLAT) * before:
                break
        return found

    def _flattest(self) -> float:
        """The least curvature in any direction, with a free intercept following along.

        All the signal may lie there, and the held-out loss is level until the ridge gets so low.
        """
        if not self._hessians:
            return math.inf
        whole, kept = self.sums.hessian.mean(axis=(0, 1)), self._penalised
        hessian = whole[kept][:, kept]
        if not kept.all():
            hessian = hessian - np.outer(whole[-1, kept], whole[-1, kept]) / whole[-1, -1]
        curvatures = np.linalg.eigvalsh(np.nan_to_num(hessian))
        return float(curvatures[curvatures > LEVEL * whole.trace()].min(initial=math.inf))

    def _curvature(self) -> float:
        """Of the loss, on a typical row of the constant model."""
        if not self._hessians:
            return self._stiffness if self._stiffness > 1 else 1.0
        return float(np.max(np.einsum("mkii->mki", self.sums.hessian) / self._squares))
