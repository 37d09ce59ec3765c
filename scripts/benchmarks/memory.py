"""The estimate of a job's memory against the peak that Linux measures."""

import os
import re
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.measure import mpirun, show

#: The rows and columns of a table, its format, the ranks, and the options of fit.
FITS = (
    (1000, 10, "csv", 1, ""),
    (200_000, 50, "csv", 1, ""),
    (500_000, 100, "npy", 1, "--no-report"),
    (500_000, 100, "npy", 2, "--no-report"),
    (3_000_000, 4, "npy", 1, "--no-report --l2 0"),
    (300_000, 100, "npy", 1, "--no-report --l1 0.01 --iterations 12"),
    (4000, 800, "npy", 1, "--no-report --agents 40"),
    (4000, 800, "npy", 2, "--no-report --agents 100 --l2 0"),
)
STUDIES = "--agents 40 --dim 1000", "--agents 8 --dim 20000 --no-report"


def _compare(title: str, command: list[str]) -> None:
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as job:
        assert job.stdout is not None
        found = re.search(rb"memory: about ([\d,.]+) (M|G)iB", job.stdout.read())
        peak = os.wait4(job.pid, 0)[2].ru_maxrss / 1024
    assert found, title
    estimate = float(found[1].replace(b",", b"")) * (1024 if found[2] == b"G" else 1)
    show(f"{title}: {estimate:,.0f} / {peak:,.0f} MiB", estimate / peak, 1.5, 1 / 1.5)


def memory_estimate(repeats: int) -> None:
    """The estimate that a run shows for its largest rank, over that rank's peak. One run each."""
    # Another process makes the table, as a child's peak starts from its parent's.
    make = (
        "import sys, numpy as np; _, path, n, d = sys.argv\n"
        "x = np.random.default_rng(0).normal(size=(int(n), int(d) + 1)); x[:, -1] = x[:, -1] > 0\n"
        "np.save(path, x) if path.endswith('npy') else np.savetxt(path, x, '%.5g', ',')"
    )
    with TemporaryDirectory() as folder:
        output = ["--output", f"{folder}/out", "--overwrite"]
        for rows, columns, form, ranks, options in FITS:
            path = str(Path(folder, f"rows.{form}"))
            subprocess.run([sys.executable, "-c", make, path, str(rows), str(columns)], check=True)
            words = "-m", "dsmd_mpi.fit", "--data", path, *options.split(), *output
            _compare(f"{rows} × {columns} {form}, {ranks} ranks {options}", mpirun(ranks, *words))
        for options in STUDIES:
            words = "-m", "dsmd_mpi.run", "--iterations", "12", *options.split(), *output
            _compare(options, mpirun(1, *words))
