"""mpirun -n 4 python -m dsmd_mpi.fit --data FILE [options]: `run`, with defaults for a model."""

from dsmd_mpi import run

if __name__ == "__main__":
    run.start("fit")
