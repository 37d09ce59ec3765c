#!/usr/bin/env bash
# Installs what is needed, then runs the serial tests and the MPI tests. With DSMD_COVERAGE=1 it
# reports the lines and branches that the serial ones leave out.
set -euo pipefail
# shellcheck source=scripts/setup.sh
source "$(dirname "$0")/setup.sh"
set_up test
cd "$root"

OPENBLAS_NUM_THREADS=1 python -m pytest -q -n 2 --dist worksteal -m "not mpi and not slow" \
    ${DSMD_COVERAGE:+--cov=dsmd_mpi --cov-branch --cov-report=term-missing:skip-covered} "$@"
mpirun -n 4 python -m pytest -q --only-mpi -m "mpi and not slow" "$@"
