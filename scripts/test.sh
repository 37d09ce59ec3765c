#!/usr/bin/env bash
# Installs what is needed, then runs the serial tests and the MPI tests.
set -euo pipefail
# shellcheck source=scripts/setup.sh
source "$(dirname "$0")/setup.sh"
set_up test
cd "$root"

OPENBLAS_NUM_THREADS=1 python -m pytest -q -n 2 --dist worksteal -m "not mpi and not slow" "$@"
mpirun -n 4 python -m pytest -q --only-mpi -m "mpi and not slow" "$@"
