"""Programs that the benchmarks start under mpirun. Each prints one line of JSON."""

import warnings

import dsmd_mpi  # sets how ranks share cores, before NumPy and MPI load

warnings.simplefilter("ignore", dsmd_mpi.ConvergenceWarning)
