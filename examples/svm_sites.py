"""mpirun -n 4 python examples/svm_sites.py [FOLDER]: a linear SVM across sites with private files.

Each rank first makes up its site's file. After that, the command line can do the same job:

    mpirun -n 4 python -m dsmd_mpi.run --data 'runs/sites/site_{agent}.csv' \\
        --loss hinge --target outcome --standardize --intercept
"""

import csv
import sys
from pathlib import Path

import numpy as np
from mpi4py import MPI

import dsmd_mpi

COLUMNS = ["temperature", "pressure", "vibration", "age"]
CENTRE, SCALE = np.array([70, 1000, 0.5, 8]), np.array([12, 40, 0.2, 4])


def make_up_rows(rng: np.random.Generator, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Made-up machines. Each call has its own typical machine, so that sites differ."""
    z = rng.normal(size=(count, 4)) + rng.normal(scale=0.5, size=4)
    wear = z @ [1.0, -0.5, 2.0, 0.7] + rng.normal(scale=0.5, size=count)
    return CENTRE + SCALE * z, np.where(wear > 0.5, "failed", "sound")


site = MPI.COMM_WORLD.rank
folder = Path(sys.argv[1] if len(sys.argv) > 1 else "runs/sites")
folder.mkdir(parents=True, exist_ok=True)
rows, outcomes = make_up_rows(np.random.default_rng(site), 200 + 50 * site)
with open(folder / f"site_{site}.csv", "w", newline="") as stream:
    table = [[*row, outcome] for row, outcome in zip(rows.round(3), outcomes, strict=True)]
    csv.writer(stream).writerows([[*COLUMNS, "outcome"], *table])

result = dsmd_mpi.solve(
    data=folder / "site_{agent}.csv",
    loss="hinge",
    target="outcome",
    standardize=True,
    intercept=True,
    method="primal-dual",
)
if result.results is not None:
    rows, outcomes = make_up_rows(np.random.default_rng(2**20), 2000)
    print(f"accuracy at a new site: {np.mean(result.results.predict(rows) == outcomes):.3f}")
