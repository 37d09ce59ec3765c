"""Options from a study file."""

import os
import re
import sys
from pathlib import Path

from dsmd_mpi.core.errors import InputError, unknown
from dsmd_mpi.core.text import read_text
from dsmd_mpi.network.catalogue import GRAPH_NAMES
from dsmd_mpi.store.run import Config
from dsmd_mpi.study.config import OPTIONS
from dsmd_mpi.study.options import check, flag
from dsmd_mpi.study.patterns import matches
from dsmd_mpi.study.values import CONTACTS
from dsmd_mpi.study.varying import checked

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

MAX_TOML_BYTES = 2**26
#: No option has a dotted key, and the parser's time and memory grow as the square of its parts.
_DEEP_KEY = re.compile(r"""^[ \t\[]*(?:(?:[\w-]+|"[^"\n]*"|'[^'\n]*')[ \t]*\.[ \t]*){20}""", re.M)
_NESTED = "is nested too deeply. A study file has only lines such as name = value"


def _document(path: str, text: str) -> Config:
    if _DEEP_KEY.search(text):
        raise InputError(f"{path}: {_NESTED}")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: {_NESTED}") from None
    except ValueError as error:
        hint = "Text needs straight quotes, a path with \\ single ones, and decimals a point"
        if not path.lower().endswith(".toml"):
            hint = f"If it holds data, and not options, put --data before it. {hint}"
        raise InputError(f"{path}: not valid TOML: {error}. {hint}") from None


def read_toml(path: str) -> Config:
    text = read_text(path, limit=MAX_TOML_BYTES)
    options: Config = {}
    for key, value in _document(path, text).items():
        name = key.strip().lower().replace("-", "_")
        try:
            if name == "vary":
                options[name] = checked(value)
                continue
            if name not in OPTIONS:
                raise unknown("option", key[:80], (flag(known)[2:] for known in OPTIONS))
            if name in options:
                raise InputError(f"{key} is given twice")
            items = value if isinstance(value, list) else [value]
            if isinstance(value, dict) and OPTIONS[name].takes_pairs:
                items = list(value.values())
            if any(isinstance(item, list | dict) for item in items):
                raise InputError(f"{key} {_NESTED}")
            options[name] = check(name, OPTIONS[name], value)
        except InputError as error:
            found = re.search(rf"^[ \t\[\"']*{re.escape(key[:80])}\b", text, re.MULTILINE)
            line = f", line {text.count(chr(10), 0, found.start()) + 1}" if found else ""
            raise InputError(f"{path}{line}: {error}") from None
    for name in options.keys() & {"graph", "positions", "test", "present"}:
        options[name] = _beside(path, options[name])
    for name in options.get("vary", {}).keys() & {"graph", "positions", "test", "present", "data"}:
        own = options["vary"][name]
        own[:] = [_beside(path, x) if isinstance(x, str) else x for x in own]
    if "data" in options:
        options["data"] = tuple(_beside(path, name) for name in options["data"])
    return options


def _beside(study: str, name: str) -> str:
    beside = str(Path(study).parent / name)
    there = os.path.exists(beside.replace("{agent}", "0")) or matches(beside)
    return beside if there and name not in (*GRAPH_NAMES, CONTACTS) else name
