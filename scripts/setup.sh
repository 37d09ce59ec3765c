# shellcheck shell=bash
# Sourced by the other scripts: makes a virtual environment with the project and an MPI wheel,
# and puts it first on PATH. DSMD_MPI picks mpich (the default), openmpi, intel or mpich4, or
# system for the MPI library that is installed already.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

# set_up [EXTRAS]
set_up() {
    local mpi=${DSMD_MPI:-mpich} python=${PYTHON:-python3} venv extras stamp pin=()
    case $mpi in
        mpich) venv=$root/.venv ;;
        openmpi | intel | system) venv=$root/.venv-$mpi ;;
        mpich4) venv=$root/.venv-$mpi mpi=mpich pin=("mpich<5") ;;
        *) echo "DSMD_MPI must be mpich, openmpi, intel, mpich4 or system, not '$mpi'" >&2; exit 2 ;;
    esac
    extras=$mpi${1:+,$1}
    # One stamp for each set of extras. It holds the sources that the kernels were last built from.
    stamp=$venv/installed-$extras
    local sources
    sources=$(cd "$root" && { pwd; cat pyproject.toml setup.py dsmd_mpi/kernels/*.[ch]; } | cksum)

    if [ "$(cat "$stamp" 2>/dev/null)" != "$sources" ]; then
        if ! "$python" -c 'import sys; sys.exit(sys.version_info < (3, 10))'; then
            echo "dsmd_mpi needs Python 3.10 or later; set PYTHON to one" >&2
            exit 2
        fi
        echo "Installing dsmd_mpi and $mpi into $venv" >&2
        [ -x "$venv/bin/pip" ] || "$python" -m venv "$venv"
        (cd "$root" && "$venv/bin/python" -m pip install --quiet --disable-pip-version-check \
            --only-binary mpi4py,numpy,scipy,h5py,matplotlib --editable ".[$extras]" \
            ${pin[@]+"${pin[@]}"}) >&2
        echo "$sources" >"$stamp"
    fi
    export PATH=$venv/bin:$PATH
    # Otherwise each of 40 ranks may compile the same files.
    python -m compileall -q "$root/dsmd_mpi" >/dev/null || true

    if [ "$mpi" = openmpi ] || [ "$mpi" = system ]; then relax_open_mpi; fi
}

# Lets Open MPI start more ranks than there are cores, and as root.
relax_open_mpi() {
    export PRTE_MCA_rmaps_default_mapping_policy=${PRTE_MCA_rmaps_default_mapping_policy:-:oversubscribe}
    export OMPI_MCA_rmaps_base_oversubscribe=${OMPI_MCA_rmaps_base_oversubscribe:-1} # before 5.0
    export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
}
