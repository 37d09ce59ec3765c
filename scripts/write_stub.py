"""python scripts/write_stub.py: rewrite the stub that shows editors the options of `solve`."""

import ast
import inspect
import textwrap
from dataclasses import fields
from pathlib import Path

import dsmd_mpi
from dsmd_mpi import api
from dsmd_mpi.study.config import Study

STUB = Path(dsmd_mpi.__file__).with_suffix(".pyi")
HEAD = """# Written by scripts/write_stub.py from the fields of Study.
# ruff: noqa: I001
from collections.abc import Callable

from mpi4py import MPI
from numpy.typing import ArrayLike

from dsmd_mpi import methods as methods
"""


def _parameters() -> list[str]:
    tree = ast.parse(inspect.getsource(api))
    (solve,) = (x for x in tree.body if isinstance(x, ast.FunctionDef) and x.name == "solve")
    first, *rest = (
        f"{x.arg}: {ast.unparse(x.annotation).strip(chr(39))} = ..."
        for x in (*solve.args.args, *solve.args.kwonlyargs)
        if x.annotation
    )
    own = {text.partition(":")[0] for text in rest}
    for item in fields(Study):
        # Paths, single values for lists, and objects are accepted too.
        kind = str(item.type).removesuffix(" | None")
        if kind not in ("int", "float", "bool", "float | str") or item.name == "time_limit":
            kind = "object"
        if item.name not in own:
            rest.append(f"{item.name}: {kind if kind == 'object' else f'{kind} | None'} = ...")
    return [first, "*", *rest]


def stub() -> str:
    homes = {name: getattr(dsmd_mpi, name).__module__ for name in dsmd_mpi.__all__}
    imports = [f"from {home} import {x} as {x}" for x, home in homes.items() if x != "solve"]
    parameters = "".join(f"    {parameter},\n" for parameter in _parameters())
    text = textwrap.indent(f'"""{inspect.getdoc(api.solve)}\n"""', "    ")
    solve = f"def solve(\n{parameters}) -> Result:\n{text}"
    return "\n".join([HEAD, *imports, "", "__version__: str", "__all__: list[str]", "", solve, ""])


if __name__ == "__main__":
    STUB.write_text(stub(), encoding="utf-8")
