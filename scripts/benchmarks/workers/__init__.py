"""Programs that the benchmarks start under mpirun. Each prints one line of JSON."""

import warnings

import dsmd_mpi  # sets how ranks share cores, before NumPy and MPI load
from dsmd_mpi.runtime import launcher

launcher.widen_cells()  # as the command does, for the rivals too

warnings.simplefilter("ignore", dsmd_mpi.ConvergenceWarning)
