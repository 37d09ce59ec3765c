"""python examples/make_sites.py [FOLDER]: made-up machine records of four sites, and new rows.

The files are raw on purpose: columns of very different sizes, a column of words, and sites that
differ from each other.
"""

import csv
import sys
from pathlib import Path

import numpy as np

COLUMNS = ["temperature", "pressure", "vibration", "age", "maker", "outcome"]
CENTRE, SCALE = np.array([70, 1000, 0.5, 8]), np.array([12, 40, 0.2, 4])
MAKERS = np.array(["alder", "birch", "cedar"])


def write_site(path: Path, seed: int, count: int) -> None:
    rng = np.random.default_rng(seed)
    z, maker = (
        rng.normal(size=(count, 4)) + rng.normal(scale=0.5, size=4),
        rng.integers(3, size=count),
    )
    wear = z @ [1.0, -0.5, 2.0, 0.7] + 0.5 * maker + rng.normal(scale=0.5, size=count)
    readings, outcomes = (CENTRE + SCALE * z).round(2).T, np.where(wear > 1, "failed", "sound")
    with open(path, "w", newline="") as stream:
        csv.writer(stream).writerows(
            [COLUMNS, *zip(*readings, MAKERS[maker], outcomes, strict=True)]
        )


folder = Path(sys.argv[1] if len(sys.argv) > 1 else "sites")
folder.mkdir(parents=True, exist_ok=True)
for site in range(4):
    write_site(folder / f"site_{site}.csv", site, 200 + 100 * site)
write_site(folder / "new.csv", 99, 500)
