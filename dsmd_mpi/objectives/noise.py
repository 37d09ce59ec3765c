"""The Gaussian noise that is added to every subgradient."""

import math
from collections.abc import Sequence

import numpy as np

from dsmd_mpi.core.arrays import Array
from dsmd_mpi.core.randomness import Purpose, normals, refine
from dsmd_mpi.objectives.base import Batch

#: Numbers drawn ahead, enough to hide the cost of the calls; and in one call, to stay in cache.
BLOCK, CHUNK = 2**17, 2**15


class Noise:
    """N(0, variance·I), drawn for a block of rounds at a time. Levels scale the same draw."""

    def __init__(self, batch: Batch, variances: Sequence[float]) -> None:
        self._batch = batch
        self._deviations = [np.float64(math.sqrt(variance)) for variance in variances]
        self._keys = batch.keys(Purpose.NOISE)
        self._rounds = max(1, BLOCK // max(512, len(batch.agents) * batch.realizations * batch.dim))
        self._block = np.empty((self._rounds, *batch.shape))
        self._first = -self._rounds

    def at(self, t: int) -> Array:
        """The noise of round t, valid until the next call."""
        if not 0 <= t - self._first < self._rounds:
            self._draw(t)
        return self._block[t - self._first]

    def _draw(self, first: int) -> None:
        batch = self._batch
        keys = refine(self._keys, np.arange(first, first + self._rounds)[:, None]).ravel()
        rows = self._block.reshape(len(keys), batch.realizations, batch.levels, batch.dim)
        count = batch.realizations * batch.dim
        chunk = max(1, CHUNK // count)
        for start in range(0, len(keys), chunk):
            draw = normals(keys[start : start + chunk], count)
            draw = draw.reshape(-1, batch.realizations, batch.dim)
            for level, deviation in enumerate(self._deviations):
                np.multiply(draw, deviation, out=rows[start : start + chunk, :, level], dtype=float)
        self._first = first
