"""Feature rows, dense or sparse, behind one interface.

The sparse form uses NumPy alone, so that no rank pays for importing SciPy.
"""

from collections.abc import Callable, Sequence

import numpy as np

from dsmd_mpi.core.arrays import Array, Indices, checksum, squared_norms

#: Maps the predictions of sampled rows to the weight of each row in the gradient.
Slopes = Callable[[Array], Array]


class DenseRows:
    def __init__(self, x: Array) -> None:
        self.x = x
        self.count, self.dim = x.shape
        #: Numbers of scratch space for each sampled row.
        self.row_cost = float(self.dim)

    @staticmethod
    def stack(parts: Sequence["DenseRows"]) -> "DenseRows":
        return DenseRows(np.concatenate([part.x for part in parts]))

    def between(self, start: int, stop: int) -> "DenseRows":
        return DenseRows(self.x[start:stop])

    def checksum(self) -> int:
        return checksum(self.x)

    def column_sums(self, centre: Array, power: int) -> Array:
        """Σ over rows of (x − centre)^power."""
        return ((self.x - centre) ** power).sum(axis=0)

    def standardized(self, mean: Array, scale: Array) -> "DenseRows":
        return DenseRows((self.x - mean) / scale)

    def with_ones(self) -> "DenseRows":
        return DenseRows(np.column_stack([self.x, np.ones(self.count)]))

    def squared_norms(self) -> Array:
        return squared_norms(self.x)

    def predict(self, w: Array) -> Array:
        """x·w for every row."""
        return self.x @ w

    def combine(self, chosen: Indices, w: Array, slopes: Slopes) -> Array:
        """Σ slopes(x·w)·x over the rows `chosen` (agent, repeat, sample)."""
        x = self.x.take(chosen, axis=0)
        weights = slopes((x @ w[..., None])[..., 0])
        return (weights[..., None, :] @ x)[..., 0, :]


class SparseRows:
    """Compressed rows, from each of which `shift` is subtracted without storing the result."""

    def __init__(
        self, starts: Indices, columns: Indices, values: Array, dim: int, shift: Array | None = None
    ) -> None:
        self.starts, self.columns, self.values = starts, columns, values
        self.count, self.dim, self.shift = len(starts) - 1, dim, shift
        self.row_cost = 6 * len(values) / max(1, self.count)

    @staticmethod
    def stack(parts: Sequence["SparseRows"]) -> "SparseRows":
        lengths = np.concatenate([[0], *(np.diff(part.starts) for part in parts)])
        columns = np.concatenate([part.columns for part in parts])
        values = np.concatenate([part.values for part in parts])
        return SparseRows(lengths.cumsum(), columns, values, parts[0].dim, parts[0].shift)

    def between(self, start: int, stop: int) -> "SparseRows":
        entries = slice(self.starts[start], self.starts[stop])
        starts = self.starts[start : stop + 1] - entries.start
        return SparseRows(starts, self.columns[entries], self.values[entries], self.dim)

    def checksum(self) -> int:
        return checksum(self.starts, self.columns, self.values)

    def column_sums(self, centre: Array, power: int) -> Array:
        stored = np.bincount(self.columns, (self.values - centre[self.columns]) ** power, self.dim)
        zeros = self.count - np.bincount(self.columns, minlength=self.dim)
        return stored + zeros * (-centre) ** power

    def standardized(self, mean: Array, scale: Array) -> "SparseRows":
        values = self.values / scale[self.columns]
        return SparseRows(self.starts, self.columns, values, self.dim, mean / scale)

    def with_ones(self) -> "SparseRows":
        shift = np.append(np.zeros(self.dim) if self.shift is None else self.shift, -1.0)
        return SparseRows(self.starts, self.columns, self.values, self.dim + 1, shift)

    def _row_sums(self, entries: Array) -> Array:
        sums = np.zeros(self.count)
        filled = np.diff(self.starts) > 0
        sums[filled] = np.add.reduceat(entries, self.starts[:-1][filled])
        return sums

    def squared_norms(self) -> Array:
        norms = self._row_sums(self.values**2)
        if self.shift is None:
            return norms
        return np.maximum(norms - 2 * self.predict(self.shift) - self.shift @ self.shift, 0.0)

    def predict(self, w: Array) -> Array:
        products = w[self.columns]
        products *= self.values
        return self._row_sums(products) - (0.0 if self.shift is None else self.shift @ w)

    def combine(self, chosen: Indices, w: Array, slopes: Slopes) -> Array:
        rows = chosen.ravel()
        lengths = self.starts[rows + 1] - self.starts[rows]
        sample = np.repeat(np.arange(rows.size), lengths)
        entries = np.arange(sample.size) + (self.starts[rows + 1] - lengths.cumsum())[sample]
        values = self.values[entries]
        places = sample // chosen.shape[-1] * self.dim + self.columns[entries]
        u = np.bincount(sample, values * w.take(places), rows.size).reshape(chosen.shape)
        if self.shift is not None:
            u = u - (w * self.shift).sum(axis=-1, keepdims=True)
        weights = slopes(u.astype(float, copy=False))
        total = np.bincount(places, values * weights.take(sample), w.size)
        g = total.astype(float, copy=False).reshape(w.shape)
        if self.shift is not None:
            g -= weights.sum(axis=-1, keepdims=True) * self.shift
        return g


Rows = DenseRows | SparseRows
