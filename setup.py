"""Builds the kernels. Without a C compiler the install goes on, and their NumPy twins run."""

import os
from pathlib import Path
from runpy import run_path

import numpy
from setuptools import Extension, setup

FOLDER = Path("dsmd_mpi", "kernels")
digest = run_path(str(FOLDER / "sources.py"))["digest"]()
# No contraction into fused multiply-adds, so that every vector width gives the same bits.
FLAGS = ["-O3", "-g0", "-ffp-contract=off", "-fno-math-errno", "-fno-trapping-math"]

setup(
    ext_modules=[
        Extension(
            "dsmd_mpi.kernels._compiled",
            sources=sorted(map(os.fspath, FOLDER.glob("*.c"))),
            depends=sorted(map(os.fspath, FOLDER.glob("*.h"))),
            include_dirs=[numpy.get_include()],
            define_macros=[("SOURCE_DIGEST", f"{digest}UL")],
            extra_compile_args=FLAGS,
            optional=True,
        )
    ],
    # An object file from an earlier build would hold an outdated digest.
    options={"build_ext": {"force": True}},
)
