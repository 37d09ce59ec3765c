"""Flags and TOML files to a study, and a study back to flags. Rank 0 only."""

import argparse
import os
import re
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from dsmd_mpi.core.errors import InputError, unknown
from dsmd_mpi.core.text import read_text
from dsmd_mpi.core.version import __version__
from dsmd_mpi.store.names import CHECKPOINT
from dsmd_mpi.store.results import read_config
from dsmd_mpi.study.config import DEFAULTS, GRAPH_NAMES, OPTIONS, Study
from dsmd_mpi.study.options import check, flag, switch

MAX_TOML_BYTES = 2**26
EXAMPLES = """examples:
  mpirun -n 40 python -m dsmd_mpi.run          the paper's study
  python -m dsmd_mpi.run --agents 40           the same, in one process
  mpirun -n 8 python -m dsmd_mpi.run --data 'site_{agent}.csv' --loss hinge --standardize

exit status: 0 done, 2 bad input, 75 stopped early with a checkpoint, others a failure"""


class Parser(argparse.ArgumentParser):
    """Raises InputError, so that every rank can leave with the same status."""

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see --help)")


def _parser() -> Parser:
    parser = Parser(
        prog="python -m dsmd_mpi.run",
        usage="mpirun -n RANKS %(prog)s [STUDY.toml] [options]",
        description="Run distributed stochastic mirror descent. By default, the paper's study.",
        epilog=EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        argument_default=argparse.SUPPRESS,
        allow_abbrev=False,
    )
    # Let bounds such as -1e-3 and -inf pass as values.
    parser._negative_number_matcher = re.compile(r"-(\.?\d|inf)")
    parser.add_argument("study", nargs="?", help="a TOML file with the same options; flags win")
    parser.add_argument("--version", action="version", version=__version__)
    titles = dict.fromkeys(spec.group for spec in OPTIONS.values())
    groups = {title: parser.add_argument_group(title) for title in titles}
    for name, spec in OPTIONS.items():
        add, default = groups[spec.group].add_argument, DEFAULTS[name]
        if spec.parse is switch:
            add(flag(name), action="store_true", help=spec.help)
            continue
        shown = "" if default is None or spec.many else f" (default: {default})"
        nargs = "+" if spec.many else None
        add(flag(name), nargs=nargs, metavar=spec.metavar, help=spec.help + shown)
    return parser


def parse(arguments: Sequence[str]) -> Study:
    """The study that the arguments ask for."""
    namespace, strays = _parser().parse_known_args(arguments)
    for stray in strays:
        raise unknown("option", stray, map(flag, OPTIONS))
    options = vars(namespace)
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


def _stored_options(study: Study) -> dict[str, Any]:
    path = Path(str(study.output), CHECKPOINT).expanduser()
    if not path.exists():
        return {}
    stored = read_config(path)
    if stored.get("python_objects"):
        raise InputError(f"{path} was written by a Python script: resume it with that script")
    return {name: stored.get(name) for name, spec in OPTIONS.items() if not spec.operational}


def read_toml(path: str) -> dict[str, Any]:
    if sys.version_info >= (3, 11):
        import tomllib
    else:
        import tomli as tomllib

    text = read_text(path, limit=MAX_TOML_BYTES)
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        hint = "Text needs straight quotes, a path with \\ single ones, and decimals a point"
        raise InputError(f"{path}: not valid TOML: {error}. {hint}") from None
    options: dict[str, Any] = {}
    for key, value in document.items():
        name = key.strip().lower().replace("-", "_")
        try:
            if name not in OPTIONS:
                raise unknown("option", key, (flag(known)[2:] for known in OPTIONS))
            if name in options:
                raise InputError(f"{key} is given twice")
            options[name] = check(name, OPTIONS[name], value)
        except InputError as error:
            found = re.search(rf"^[ \t\[\"']*{re.escape(key)}\b", text, re.MULTILINE)
            line = f", line {text.count(chr(10), 0, found.start()) + 1}" if found else ""
            raise InputError(f"{path}{line}: {error}") from None
    for name in options.keys() & {"data", "graph", "positions"}:
        beside = Path(path).parent / options[name]
        if options[name] not in GRAPH_NAMES and os.path.exists(str(beside).replace("{agent}", "0")):
            options[name] = str(beside)
    return options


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
            words += [flag(name), *map(str, value if spec.many else [value])]
    return words
