"""The texts of --help."""

from dsmd_mpi.core.tolerances import TOLERANCE
from dsmd_mpi.costs.losses import LOSSES
from dsmd_mpi.study.config import (
    DATA,
    JOB,
    METHOD,
    NETWORK,
    OPTIONS,
    PROBLEM,
    ROUNDS,
    ROUNDS_TO_CERTIFY,
)
from dsmd_mpi.study.options import flag

EXAMPLES = """reproduce the paper:
  mpirun -n 40 python -m dsmd_mpi.run

train across sites, with a private file for each:
  mpirun -n 4 python -m dsmd_mpi.fit --data 'sites/site_*.csv'

bring your own oracle, from Python:
  dsmd_mpi.solve(oracle, dim=30, set="simplex")"""
FIT_EXAMPLES = """train across sites, with a private file for each:
  mpirun -n 4 python -m dsmd_mpi.fit --data 'sites/site_*.csv'

a lasso whose penalty is chosen by cross-validation, in one process:
  python -m dsmd_mpi.fit --data rows.csv --target cost --l1 cv"""
#: The options that `fit --help` leaves out. They serve generated data and the paper's methods.
BEYOND_FIT = (
    *("noise", "dim", "spread", "support", "batch", "realizations", "defaults"),
    *("mirror", "sigma_f", "step", "smoothness", "chebyshev", "directed"),
    *("asynchronous", "delay", "lose", "bits", "readings", "gradient_bound", "record_every"),
    *("slot", "empty_slots", "largest_part", "mixing", "scored", "graph_columns", "time_unit"),
    *("present", "mask", "mask_seed"),
)
#: The help of the options whose meaning or default differs in `fit`.
IN_FIT = {
    "set": "box, orthant, ball, l1-ball or simplex, to hold the coefficients (default: none)",
    "loss": f"{', '.join(LOSSES)} (default: logistic for labels, poisson with --exposure, and "
    "squared for other numbers)",
    "l2": "the weight of |w|^2/2, or cv to choose it by cross-validation (default: 1/N, or 0 with "
    "--l1 or --std-errors)",
    "method": "newton, primal-dual or lbfgs (default: newton where it applies, else primal-dual)",
    "iterations": f"the most rounds; a run ends once certified (default: {ROUNDS_TO_CERTIFY})",
    "standardize": "scale the columns for the fit; model.csv is in raw units either way (default: "
    "on, unless a --set is given)",
    "free_intercept": "fit a constant term that is neither penalised nor constrained (default: on)",
    "graph": "primal-dual's network, by name or as a file (default: exponential)",
    "links": "the links active in a round: half, all or a probability (default: all)",
    "tolerance": f"the gap that counts as certified; if given, ending above it exits with 3 "
    f"(default: {TOLERANCE:g})",
    "rare": "nothing that is shown or fitted rests on under K rows of private files (default: 5)",
    "local_checkpoints": "each rank keeps its state in a file of its own (default: on)",
}
STATUSES = """exit status: 0 done, 2 bad input, 3 above the --tolerance that was given,
75 stopped early by a signal or --time-limit, others a failure"""


SHORT_EXAMPLES = """reproduce the paper:
  mpirun -n 40 python -m dsmd_mpi.run
follow a trace of contacts:
  python -m dsmd_mpi.run --graph contacts.csv --agents 12 --slot 10min
estimate from sensors' readings:
  python -m dsmd_mpi.run --readings --data log.csv --site station
sweep over options:
  python -m dsmd_mpi.run --set box --vary agents=10,20 seed=0,1,2"""
#: The options of the short help, each with a line that fits beside it.
USUAL = {
    PROBLEM: {
        "set": "simplex, box, ball, orthant, none, ... (simplex box)",
        "noise": "variances of the subgradients' noise (0.25 0.5)",
        "dim": "coordinates of the generated problem (10)",
    },
    METHOD: {
        "method": "dsmd, epoch-dsmd, tracking, adaptive, module:Class, ...",
        "step": "1/t, 1/sqrt(t) or a constant, for the method's own",
        "iterations": f"rounds ({ROUNDS})",
        "realizations": "independent repeats (50; with --data, 1)",
        "seed": "the same seed gives the same bits (0)",
    },
    NETWORK: {
        "agents": "at least the number of ranks (one for each rank)",
        "graph": "ring, star, complete, ..., a file or a trace (ring)",
        "links": "active: half, all or a probability (half; --graph: all)",
        "slot": "a round's length in a trace, such as 20s or 10min",
    },
    DATA: {
        "data": "one file, or one for each agent: 'sensors/*.csv'",
        "readings": "each row of the data is one reading of w",
        "site": "make an agent of each value of this column",
    },
    JOB: {
        "output": "the folder for results (runs/<date and time>)",
        "resume": "continue from that folder's checkpoint",
        "overwrite": "replace its results",
        "time_limit": "checkpoint and stop in time: seconds or HH:MM:SS",
    },
}


def short_help() -> str:
    lines = ["usage: mpirun -n RANKS python -m dsmd_mpi.run [STUDY.toml] [options]"]
    lines += ["", SHORT_EXAMPLES, "", "The usual options follow, with their defaults in brackets."]
    for group, options in USUAL.items():
        lines += ["", f"{group}:"]
        for name, text in options.items():
            spec = OPTIONS[name]
            words = f"{flag(name)} {spec.metavar or ''}{' ...' if spec.many else ''}"
            lines.append(f"  {words:<22} {text}")
    lines.append(f"  {'--vary NAME=A,B ...':<22} one run for each combination of these values")
    lines += ["", "--help all lists every option. python -m dsmd_mpi lists the commands."]
    return "\n".join(lines)
