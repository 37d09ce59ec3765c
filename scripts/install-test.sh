#!/usr/bin/env bash
# Installs the last commit from its git URL, as a wheel, from an sdist and with no compiler, and
# runs each outside the checkout.
set -euo pipefail
# shellcheck source=scripts/setup.sh
source "$(dirname "$0")/setup.sh"
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

"${PYTHON:-python3}" -m venv env
export PATH=$scratch/env/bin:$PATH PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_QUIET=1 PIP_NO_CACHE_DIR=1
relax_open_mpi

# runs_with KERNELS
runs_with() {
    timeout 120 mpirun -n 2 python -m dsmd_mpi.run --agents 6 --iterations 60 --output out --overwrite
    test -s out/report.html -a -s out/figures/box_noise0.5.pdf
    grep -q "Kernels: $1" out/report.html
}

pip wheel --no-deps "git+file://$root"
pip install "$(echo dsmd_mpi-*.whl)[${DSMD_MPI:-mpich}]" build
runs_with compiled

git clone --quiet "$root" source
python -m build --sdist --outdir . source >/dev/null
pip install --force-reinstall --no-deps dsmd_mpi-*.tar.gz
runs_with compiled

CC=false pip install --force-reinstall --no-deps dsmd_mpi-*.tar.gz
runs_with numpy
