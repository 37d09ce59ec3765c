"""Keeps the module paths of released versions importable, as other names for today's modules."""

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "arrays": "core.arrays",
    "cli": "study.cli",
    "config": "study.config",
    "engine.casting": "engine.pairing",
    "engine.dealing": "problems.dealing",
    "engine.door": "engine.final_check",
    "engine.errands": "engine.collectives",
    "engine.features": "problems.rows.features",
    "engine.inputs": "problems.inputs",
    "engine.problems": "problems.kinds",
    "errors": "core.errors",
    "files.atomic": "store.atomic",
    "files.cells": "readers.cells",
    "files.checkpoint": "store.checkpoint",
    "files.containers": "readers.containers",
    "files.datasets": "readers.datasets",
    "files.delimited": "readers.delimited",
    "files.folder": "store.folder",
    "files.graphs": "readers.graphs",
    "files.layout": "readers.layout",
    "files.libsvm": "readers.libsvm",
    "files.lock": "store.lock",
    "files.reader": "readers.reader",
    "files.results": "store.results",
    "files.table": "readers.table",
    "files.text": "core.text",
    "fingerprint": "study.fingerprint",
    "network.build": "problems.network",
    "network.patch": "network.local_graph",
    "options": "study.options",
    "randomness": "core.randomness",
    "records": "store.records",
    "objectives.custom": "objectives.oracle.custom",
    "objectives.sensor": "objectives.sensors",
    "problems.examples": "problems.rows.source",
    "problems.gaps": "problems.rows.missing",
    "problems.rows.gaps": "problems.rows.missing",
    "problems.given_sensors": "problems.sensors.given",
    "problems.oracles": "problems.oracle.source",
    "problems.rows.offsets": "problems.rows.intent",
    "problems.sources": "problems.kinds",
} | {
    f"{layer}.{name}": f"{layer}.rows.{name}"
    for layer, names in (
        ("objectives", "blending certificate learning local_step losses metric"),
        ("problems", "categories classes features preparing scoring"),
    )
    for name in names.split()
}


#: What public methods need from a layer above their class's. The package itself fills them in.
FROM_ABOVE: dict[str, Callable] = {}
#: Its released name.
FORMER_METHODS = FROM_ABOVE


class FormerPaths:
    """An import hook that is asked only for modules which no file provides."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        package, _, rest = name.partition(".")
        if package != "dsmd_mpi" or (rest not in MOVED and rest != "files"):
            return None
        return ModuleSpec(name, self, is_package=rest == "files")  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        if home := MOVED.get(module.__name__.partition(".")[2]):
            sys.modules[module.__name__] = import_module(f"dsmd_mpi.{home}")


def keep_former_paths() -> None:
    sys.meta_path.append(FormerPaths())
