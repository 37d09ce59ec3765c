#!/usr/bin/env bash
# sbatch [Slurm's options] scripts/run.sbatch [fit] [STUDY.toml] [options]
#
# Runs one rank for each task, in the submitting shell's Python environment. Shortly before the
# time limit the job checkpoints and requeues itself. See docs/cluster.md.
#SBATCH --job-name=dsmd_mpi
#SBATCH --ntasks=40
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@60
#SBATCH --requeue
#SBATCH --open-mode=append

exec "${PYTHON:-python3}" -m dsmd_mpi.slurm "$@"
