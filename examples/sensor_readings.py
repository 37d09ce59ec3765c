"""mpirun -n 2 python examples/sensor_readings.py: from files of readings to a report.

The readings are made up. With the files in place, this command does the same:

    python -m dsmd_mpi.run --readings --data 'field/sensor_*.csv' --drop time \\
        --positions field/places.csv --radius 45 --links 0.8 --set box --lower 0 --upper 60
"""

from pathlib import Path

import numpy as np
from mpi4py import MPI

import dsmd_mpi

NAMES, SOURCE = ["gate", "roof", "yard", "barn", "pond", "mill", "lane", "well"], [30.5, 61.0]

if MPI.COMM_WORLD.rank == 0:
    rng, folder = np.random.default_rng(1), Path("field")
    folder.mkdir(exist_ok=True)
    places = ["id,x,y"]
    for k, name in enumerate(NAMES):
        places.append(
            f"{name},{k % 4 * 25 + rng.uniform(0, 9):.1f},{k // 4 * 30 + rng.uniform(0, 9):.1f}"
        )
        readings = SOURCE + rng.normal(size=(rng.integers(20, 60), 2))
        rows = [f"08:{t:02d},{east:.2f},{north:.2f}" for t, (east, north) in enumerate(readings)]
        (folder / f"sensor_{name}.csv").write_text("\n".join(["time,east,north", *rows]) + "\n")
    (folder / "places.csv").write_text("\n".join(places) + "\n")
MPI.COMM_WORLD.Barrier()

dsmd_mpi.solve(
    data="field/sensor_*.csv",
    readings=True,
    drop="time",
    positions="field/places.csv",
    radius=45,
    links=0.8,  # a radio link fails one time in five
    set=dsmd_mpi.Box(0, 60),  # the source lies on the field
    output="runs/field",
    overwrite=True,
)
