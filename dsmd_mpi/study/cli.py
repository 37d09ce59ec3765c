"""Flags and TOML files to a study, and a study back to flags. Rank 0 only."""

import argparse
import os
import re
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from dsmd_mpi.core.errors import InputError, unknown
from dsmd_mpi.core.version import __version__
from dsmd_mpi.store.names import CHECKPOINT
from dsmd_mpi.store.records import Config
from dsmd_mpi.store.results import read_config
from dsmd_mpi.study.config import DEFAULTS, GROUPS, OPTIONS, Study, meaning
from dsmd_mpi.study.options import flag, switch
from dsmd_mpi.study.toml_file import read_toml

EXAMPLES = """reproduce the paper:
  mpirun -n 40 python -m dsmd_mpi.run

train across sites, with a private file for each:
  mpirun -n 4 python -m dsmd_mpi.run --data 'sites/site_*.csv' --loss logistic --intercept

bring your own oracle, from Python:
  dsmd_mpi.solve(oracle, dim=30, set="simplex")"""
STATUSES = """exit status: 0 done, 2 bad input, 3 above the --tolerance that was given,
75 stopped early by a signal, others a failure"""


class Parser(argparse.ArgumentParser):
    """Raises InputError, so that every rank can leave with the same status."""

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see --help)")


def _parser() -> Parser:
    parser = Parser(
        prog="python -m dsmd_mpi.run",
        usage="mpirun -n RANKS %(prog)s [STUDY.toml] [options]",
        description=EXAMPLES,
        epilog=STATUSES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        argument_default=argparse.SUPPRESS,
        allow_abbrev=False,
    )
    # Let bounds such as -1e-3 and -inf pass as values.
    parser._negative_number_matcher = re.compile(r"-(\.?\d|inf)")
    parser.add_argument("study", nargs="?", help="a TOML file with the same options; flags win")
    parser.add_argument("--version", action="version", version=__version__)
    groups = {title: parser.add_argument_group(title) for title in GROUPS}
    for name, spec in OPTIONS.items():
        add = groups[spec.group].add_argument
        if spec.parse is switch:
            add(flag(name), action="store_true", help=spec.help)
            continue
        nargs = "+" if spec.many else None
        add(flag(name), nargs=nargs, metavar=spec.metavar, help=meaning(name))
    return parser


def parse(arguments: Sequence[str]) -> Study:
    """The study that the arguments ask for."""
    namespace, strays = _parser().parse_known_args(arguments)
    for stray in strays:
        raise unknown("option", stray, map(flag, OPTIONS))
    options = vars(namespace)
    files = options.get("data", ())
    if len(files) > 1 and files[-1].lower().endswith(".toml") and "study" not in options:
        options["study"] = files.pop()
    if "study" in options:
        options = read_toml(options.pop("study")) | options
    if "output" not in options:
        options["output"] = _default_output(options.get("resume", False))
    study = Study.of(options)
    return Study.of(_stored_options(study) | options) if study.resume else study


def _default_output(resume: bool) -> str:
    if folder := os.environ.get("DSMD_OUTPUT"):
        return folder
    if resume:
        raise InputError("--resume needs --output, the folder of the run to continue")
    stem = name = time.strftime("runs/%Y-%m-%d_%H-%M-%S")
    copies = 1
    while os.path.exists(name):
        copies += 1
        name = f"{stem}_{copies}"
    return name


def _stored_options(study: Study) -> Config:
    path = Path(str(study.output), CHECKPOINT).expanduser()
    if not path.exists():
        return {}
    stored = read_config(path)
    if stored.get("python_objects"):
        raise InputError(f"{path} was written by a Python script: resume it with that script")
    chosen = [x for x in OPTIONS if x in stored.get("given", ()) or _differs(x, stored.get(x))]
    return {name: stored[name] for name in chosen if not OPTIONS[name].operational}


def _differs(name: str, stored: object) -> bool:
    return stored is not None and stored != Study().as_json()[name]


def as_flags(study: Study) -> list[str]:
    """The flags that repeat a study's numbers."""
    words = []
    for name, spec in OPTIONS.items():
        value = getattr(study, name)
        if spec.operational or (value == DEFAULTS[name] and name not in ("seed", "iterations")):
            continue
        if spec.parse is switch:
            words.append(flag(name))
        elif isinstance(value, str) and value.startswith("-"):
            words.append(f"{flag(name)}={value}")
        else:
            words += [flag(name), *map(str, value if isinstance(value, tuple) else [value])]
    return words
