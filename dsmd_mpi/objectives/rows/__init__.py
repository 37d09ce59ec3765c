"""The mathematics of learning from rows: losses, the step on rows and the certificate."""

from dsmd_mpi.objectives.rows.matrix import DenseRows, Rows, SparseRows, stacked

__all__ = ["DenseRows", "Rows", "SparseRows", "stacked"]
