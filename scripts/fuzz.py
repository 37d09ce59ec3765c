"""python scripts/fuzz.py [libFuzzer's options] [FOLDER …]: coverage-guided fuzzing of the readers.

Needs `pip install atheris`. Any bytes must give a table, a graph or an InputError. The small files
of tests/data/cases make good seeds: copy them to a folder, and name that.
"""

import sys
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import atheris
import numpy as np

with atheris.instrument_imports(include=["dsmd_mpi"]):
    from dsmd_mpi import InputError
    from dsmd_mpi.core.notes import collecting
    from dsmd_mpi.core.text import Dialect
    from dsmd_mpi.kinds.common.datasets import Roles
    from dsmd_mpi.kinds.sensors.sensor_files import read_sensors
    from dsmd_mpi.kinds.tables.data.examples import read_rows
    from dsmd_mpi.network.drafts import finish
    from dsmd_mpi.readers.graphs import read_graph
    from dsmd_mpi.readers.positions import read_places
    from dsmd_mpi.readers.stays import read_stays

READERS = (
    lambda path: read_rows(path, Dialect(), Roles(classifies=True)),
    lambda path: read_sensors(path, Dialect(), None),
    lambda path: finish(read_graph(path, 6, Dialect()), 6, False, None),
    lambda path: read_places(path, 6, Dialect()),
    lambda path: read_stays(path, Dialect(), 6, []),
)

with TemporaryDirectory() as folder:
    path = Path(folder, "input")

    def read_every_way(data: bytes) -> None:
        path.write_bytes(data)
        for read in READERS:
            with suppress(InputError), collecting(), np.errstate(all="ignore"):
                read(str(path))

    atheris.Setup(sys.argv, read_every_way)
    atheris.Fuzz()
