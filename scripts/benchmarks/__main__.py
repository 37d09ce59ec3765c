"""scripts/benchmark.sh [NAME …] [--repeats N]"""

import argparse
import os
import subprocess
from unittest.mock import patch

from benchmarks import (
    arithmetic,
    calls,
    experiments,
    learning,
    links,
    memory,
    models,
    names,
    oracles,
    scale,
    speed,
    tuning,
)
from dsmd_mpi.kernels.choice import description

BENCHMARKS = {
    benchmark.__name__.replace("_", "-"): benchmark
    for benchmark in (
        *(speed.exchange, speed.disropt, speed.simulation, speed.numba, speed.simulators),
        *(speed.whole_study, speed.whole_command),
        *(experiments.traces, experiments.trace_reading, experiments.own_round),
        *(experiments.sweeps, experiments.counting, experiments.presence, experiments.masks),
        *(speed.start_up, speed.checkpoint, speed.checkpoint_memory, memory.memory_estimate),
        *(
            oracles.own_oracle,
            oracles.warnings,
            calls.lbfgs_calls,
            speed.cost_model,
            scale.agents,
            scale.dimension,
        ),
        *(
            learning.liblinear,
            learning.whole_fit,
            learning.sparse,
            tuning.cross_validation,
            learning.readers,
            links.slow_agent,
            links.poor_links,
        ),
        *(
            models.local_solves,
            models.charging,
            names.pooled_model,
            names.chain,
            arithmetic.mirror_steps,
        ),
    )
}

parser = argparse.ArgumentParser(prog="scripts/benchmark.sh")
parser.add_argument(
    "names", nargs="*", metavar="NAME", help=f"{', '.join(BENCHMARKS)} (default: all)"
)
parser.add_argument("--repeats", type=int, default=5)
parser.add_argument("--rows", metavar="FILE", help="a LIBSVM file to fit, such as a9a")
parser.add_argument(
    "--against", metavar="CLONE", help="also run the workers on this clone, with its kernels built"
)
options = parser.parse_args()
if unknown := set(options.names) - BENCHMARKS.keys():
    parser.error(f"unknown benchmark {unknown.pop()!r}")
if options.repeats < 1:
    parser.error("--repeats must be at least 1")

learning.ROWS_FILE, speed.OTHER_CLONE = options.rows, options.against
launcher = subprocess.run(["mpirun", "--version"], capture_output=True, text=True, check=True)
print(f"{' '.join(launcher.stdout.split()[:5])}; {os.cpu_count()} cores; kernels: {description()}")
print("median (range)")
for name in options.names or BENCHMARKS:
    print(f"\n{name}: {BENCHMARKS[name].__doc__}", flush=True)
    BENCHMARKS[name](options.repeats)
    if options.against and name != "whole-command":
        print(f" on {options.against}:", flush=True)
        path = os.pathsep.join([options.against, os.environ.get("PYTHONPATH", "")])
        with patch.dict(os.environ, PYTHONPATH=path, PYTHONSAFEPATH="1"):
            BENCHMARKS[name](options.repeats)
