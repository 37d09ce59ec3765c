"""The paper's problem: F_i(w) = a_i‖w − b_i‖²."""

import numpy as np

from dsmd_mpi.core.arrays import Array, aligned_empty, squared_norms
from dsmd_mpi.core.presence import Attendance
from dsmd_mpi.core.randomness import Purpose, address, refine, uniforms
from dsmd_mpi.costs.objective import Batch, Objective
from dsmd_mpi.kernels.steps import pull


class Sensor(Objective):
    """g = 2a_i(w − b_i)."""

    def __init__(
        self,
        a: Array,
        b: Array,
        batch: Batch,
        least: Array | None = None,
        attendance: Attendance | None = None,
    ) -> None:
        """`least` is each cost's value at its b."""
        self._own_least = np.zeros(len(a)) if least is None else least
        # Spelled out along the repeat axis, because short rows would not fill a vector register.
        self._b = aligned_empty(batch.shape)
        self._b[...] = b[:, None]
        self._curvature = 2 * a
        self.pull = self._b, self._curvature
        self._attendance = attendance or Attendance(np.arange(len(a)), len(a))

    def gradient(self, w: Array, t: int) -> Array:
        return self.noisy_gradient(w, t, None)

    def noisy_gradient(self, w: Array, t: int, noise: Array | None) -> Array:
        if w.shape != self._b.shape:
            w = np.broadcast_to(w, self._b.shape)
        return pull(w, self._b, self._curvature, noise)

    def value(self, points: Array) -> Array:
        here = self._attendance.at(self.round)
        a, b = self._curvature[here] / 2, self._b[here, 0]
        weight = a.sum()
        centre = a @ b / weight if len(a) > 1 and weight else b[:1].sum(axis=0)
        least = a @ squared_norms(b - centre) + self._own_least[here].sum()
        return weight * squared_norms(points - centre) + least

    def values(self, w: Array, t: int) -> Array:
        return self._curvature[:, None] / 2 * squared_norms(w - self._b) + self._own_least[:, None]

    def proximal(self, v: Array, r: Array, t: int) -> Array:
        curvature = self._curvature[:, None, None]
        return (curvature * self._b + r * v) / (curvature + r)


class SensorsAndRelays(Sensor):
    """Adds tilt·(w − b) to each cost: the mask of a relay."""

    tilt: Array

    def __init__(self, a: Array, b: Array, batch: Batch, least: Array | None, tilt: Array) -> None:
        super().__init__(a, b, batch, least)
        self.tilt = tilt[:, None]

    def noisy_gradient(self, w: Array, t: int, noise: Array | None) -> Array:
        g = super().noisy_gradient(w, t, noise)
        g += self.tilt
        return g

    def _tilted(self, w: Array) -> Array:
        return (self.tilt * (w - self._b[:, :1])).sum(axis=-1)

    def value(self, points: Array) -> Array:
        return super().value(points) + self._tilted(points).sum(axis=0)

    def values(self, w: Array, t: int) -> Array:
        return super().values(w, t) + self._tilted(w)

    def proximal(self, v: Array, r: Array, t: int) -> Array:
        return super().proximal(v - self.tilt / r, r, t)


def generate(
    batch: Batch, on_simplex: bool, spread: float, support: int | None
) -> tuple[Array, Array]:
    """a_i uniform on [0.5, 1.5], and b_i uniform on [−1, 1]^d or on the simplex.

    `spread` blends each b_i with one common draw: at 0 all agents agree. Only the first
    `support` coordinates are non-zero.
    """
    a = 0.5 + uniforms(batch.keys(Purpose.CURVATURE), 1)[:, 0]
    used = support or batch.dim

    def draw(keys: np.ndarray) -> Array:
        u = uniforms(keys, used)
        if not on_simplex:
            return 2 * u - 1
        u = -np.log(u)
        return u / u.sum(axis=1, keepdims=True)

    b = np.zeros((len(a), batch.dim))
    b[:, :used] = spread * draw(batch.keys(Purpose.CENTRE))
    if spread != 1:
        b[:, :used] += (1 - spread) * draw(refine(address(batch.seed, Purpose.CENTRE), 0))
    return a, b
