"""An agent's proximal step on its own rows, by one shuffled sweep of dual coordinate ascent.

It approximates argmin over the set of F_i(x) − b·x + (r/2)‖x‖²_M. Each row has a dual α_j, and
the set and the ℓ1 term share a dual vector z. With c = m/N and K = (rM + λI)⁻¹,

    x = K·(b − z − c·Σ α_j x_j).
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from dsmd_mpi.core.arrays import Array, Indices
from dsmd_mpi.core.randomness import Purpose, refine
from dsmd_mpi.geometry.sets import Ball, Box, ConvexSet, Everywhere
from dsmd_mpi.kernels.rows import COMPILED_STEPS, Sweep, row_forms, shuffled, sweep, sweep_with
from dsmd_mpi.objectives.learning import Learning
from dsmd_mpi.objectives.metric import Metric, WholeMetric
from dsmd_mpi.objectives.rows import DenseRows, Rows

#: Steps on z after each sweep. With a diagonal metric one is exact.
SET_STEPS = 6
#: Rows in one kernel call, so that a second Ctrl-C is heard between two calls.
CALL_ROWS = 2**16


class LocalStep:
    def __init__(self, learning: Learning, metric: Metric, domain: ConvexSet) -> None:
        self.learning, self.metric, self._domain = learning, metric, domain
        self._plain = isinstance(domain, Everywhere) and not learning.l1
        #: Whether the ℓ1 term sets coordinates to 0, and the set would let any one be set so.
        self.makes_zeros = bool(learning.l1) and isinstance(domain, Everywhere | Box | Ball)
        self._keys = learning.batch.keys(Purpose.SWEEP)
        self._r = 0.0
        # Dense rows are kept in the metric's basis too, where a step costs d and not d².
        self._rows: Rows = learning.rows
        self._basis = None
        if isinstance(metric, WholeMetric) and isinstance(learning.rows, DenseRows):
            self._basis = metric.basis
            # Agent by agent, so that the bits do not depend on which agents share a rank.
            pieces = (piece for span in learning.spans for piece in learning.rows.pieces(*span))
            self._rows = DenseRows(np.concatenate([piece @ metric.basis for piece in pieces]))
        step = learning.loss.dual_step
        assert step is not None
        self._sweep: Callable[[Sweep, Array, Indices, Array, Array], None] = (
            partial(sweep, COMPILED_STEPS.index(step))
            if step in COMPILED_STEPS
            else partial(sweep_with, step)
        )

    def _tune(self, r: float) -> None:
        metric, rows, weight = self.metric, self._rows, self.learning.row_weight
        self._r, self._gain = r, metric.gain(r, self.learning.l2)
        self._set_steps = self._gain
        if isinstance(metric, WholeMetric):
            whole = metric.basis * self._gain @ metric.basis.T
            if not self._plain:  # the least multiple of K's diagonal that is at least K
                scales = np.sqrt(whole.diagonal())
                largest = np.linalg.eigvalsh(whole / np.outer(scales, scales))[-1]
                self._set_steps = largest * whole.diagonal()
            self._gain = whole if self._basis is None else self._gain
        gain = weight * self._gain
        curvature = rows.squared_norms(gain) if gain.ndim == 1 else row_forms(rows.matrix, gain)
        shift = None
        if rows.shift is not None:
            pushed = weight * self._times_gain(rows.shift)
            size = rows.shift @ pushed
            shift = rows.shift, pushed, rows.predict(pushed) + size
            if gain.ndim == 2:
                curvature = np.maximum(curvature - 2 * shift[2] + size, 0.0)
        self._setup = Sweep(rows.matrix, gain, curvature, shift)

    def _times_gain(self, x: Array) -> Array:
        return x * self._gain if self._gain.ndim == 1 else x @ self._gain

    def _pushed(self, b: Array) -> Array:
        """K·b, in the basis of the rows."""
        return self._times_gain(b if self._basis is None else b @ self._basis)

    def _raw(self, x: Array) -> Array:
        return x if self._basis is None else x @ self._basis.T

    def take(self, b: Array, r: float, alpha: Array, z: Array, t: int) -> tuple[Array, Array]:
        """x, and a point near it that is in the set and has the ℓ1 term's exact zeros.

        The duals `alpha` (repeat, row) and `z` are the warm start, and are changed in place.
        """
        if r != self._r:
            self._tune(r)
        learning, x = self.learning, self._pushed(b - z)
        pull = np.empty_like(x)
        for agent, (start, stop) in enumerate(learning.spans):
            chosen = np.arange(start, stop)[None]
            for repeat, own in enumerate(alpha):
                pull[agent, repeat] = self._rows.sums(chosen, own[None, start:stop])[0]
        x -= learning.row_weight * self._times_gain(pull)
        self._sweep_rows(x, alpha, t)
        inside = self._raw(x) if self._plain else self._step_on_set(x, z)
        return inside if self._plain else self._raw(x), inside

    def _sweep_rows(self, x: Array, alpha: Array, number: int) -> None:
        learning, batch = self.learning, self.learning.batch
        keys = refine(refine(self._keys, number)[:, None], np.arange(batch.realizations))
        for agent, (start, stop) in enumerate(learning.spans):
            for repeat, model in enumerate(learning.models.tolist()):
                if repeat % batch.levels == 0:
                    order = shuffled(keys[agent, repeat // batch.levels, None], start, stop - start)
                for first in range(0, len(order), CALL_ROWS):
                    some = order[first : first + CALL_ROWS]
                    self._sweep(
                        self._setup, learning.y[model], some, alpha[repeat], x[agent, repeat]
                    )

    def _step_on_set(self, x: Array, z: Array) -> Array:
        """Proximal gradient steps on z. Changes x and z."""
        steps = self._set_steps
        for _ in range(SET_STEPS if isinstance(self.metric, WholeMetric) else 1):
            raw = self._raw(x)
            inside = self._domain.proximal(raw + steps * z, self.learning.l1, steps)
            change = (raw - inside) / steps
            z += change
            x -= self._pushed(change)
        return inside
