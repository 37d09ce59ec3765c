"""results.h5. HDF5 is handed a Python file object, so it never asks for a file lock."""

import errno
import io
import json
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import TypeVar

import h5py
import numpy as np

from dsmd_mpi.compat import upgrades
from dsmd_mpi.core.errors import InputError, encodable
from dsmd_mpi.store.atomic import afresh
from dsmd_mpi.store.checksums import attributes, describe, get, put
from dsmd_mpi.store.model_data import ModelData
from dsmd_mpi.store.names import RESULTS, safe_name, users_name
from dsmd_mpi.store.run import Config, RunData
from dsmd_mpi.store.traces import (
    AXES,
    COMPANION,
    MEASURE,
    Answer,
    Inference,
    Resource,
    Scenario,
    Scores,
    Trace,
)

T = TypeVar("T")
#: Each version only adds to the one before, whose files are read as they are.
FORMAT_VERSION = 6
#: The group that says who is present. It has no facts, and so is no scenario.
PRESENCE = "presence"
#: The fields of a trace that are kept as JSON.
_NOTES: dict[str, type] = {"scores": Scores, "inference": Inference, "answer": Answer}


def write(stream: io.FileIO, results: RunData) -> None:
    with create(stream) as file:
        fill(file, results)


def create(stream: io.FileIO) -> h5py.File:
    # The 1.8 layout puts checksums on HDF5's own records, and every reader since 2008 opens it.
    return h5py.File(stream, "w", track_order=True, libver=("v108", "v108"))


def fill(file: h5py.File, results: RunData) -> None:
    describe(
        file,
        format_version=FORMAT_VERSION,
        complete=int(results.complete),
        rounds=results.rounds,
        seconds=results.seconds,
        config=json.dumps(results.config),
        versions=json.dumps(results.versions),
        mpi_library=results.mpi_library,
        hosts=json.dumps(results.hosts),
        ranks=results.ranks,
        command=encodable(results.command),
        network=json.dumps(results.network),
        model=json.dumps(results.model and asdict(results.model)),
        kernels=results.kernels,
        reading=json.dumps(results.reading),
        notes=json.dumps(results.notes),
        rank_times=json.dumps(results.rank_times),
        run=results.run,
        replaces=results.replaces,
    )
    if results.stays is not None:
        put(file.create_group(PRESENCE), "stays", results.stays)
    for name, scenario in results.scenarios.items():
        group = _group(file, name, scenario.facts)
        if scenario.optimum is not None:
            _store(group, "optimum", scenario.optimum, ("coordinate",), {})
        for method, trace in scenario.methods.items():
            notes = {name: asdict(x) for name in _NOTES if (x := getattr(trace, name)) is not None}
            texts = {name: json.dumps(note) for name, note in notes.items()}
            if trace.resources is not None:
                texts["resources"] = json.dumps(list(map(asdict, trace.resources)))
            subgroup = _group(group, method, trace.facts, **texts)
            scales = {"record": _scale(subgroup, "record", trace.iteration)}
            for key, values in trace.arrays().items():
                _store(subgroup, safe_name(key), values, AXES.get(key, ("record",)), scales)


def _group(parent: h5py.Group, name: str, facts: Mapping[str, object], **texts: str) -> h5py.Group:
    group = parent.create_group(safe_name(name), track_order=True)
    describe(group, facts=json.dumps({"name": name, **facts}), **texts)
    return group


def _scale(group: h5py.Group, axis: str, values: np.ndarray) -> h5py.Dataset:
    (scale := group.create_dataset(axis, data=values)).make_scale(axis)
    return scale


def _store(
    group: h5py.Group, name: str, values: np.ndarray, axes: tuple[str, ...], scales: dict
) -> None:
    dataset = put(group, name, values)
    for dim, axis, size in zip(dataset.dims, axes, values.shape, strict=True):
        if axis not in scales:
            scales[axis] = _scale(group, axis, np.arange(size))
        dim.attach_scale(scales[axis])
        dim.label = axis
    if "record" in axes and name != "iteration":
        dataset.attrs["coordinates"] = "iteration"


@contextmanager
def opened(path: Path) -> Iterator[h5py.File]:
    """A results file or checkpoint. Whatever is wrong with it becomes one clear message."""
    try:
        stream = path.open("rb")
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    with stream:
        try:
            if stream.read(4) != b"\x89HDF":
                raise InputError(f"{path}: is not a dsmd_mpi results file: it is not HDF5")
            with h5py.File(stream) as file:
                version = file.attrs.get("format_version")
                if isinstance(version, int | np.integer) and version > FORMAT_VERSION:
                    raise InputError(
                        f"{path}: has format version {version}, newer than the {FORMAT_VERSION} "
                        "that this release reads. Upgrade dsmd_mpi"
                    )
                if version is None or "config" not in file.attrs:
                    raise InputError(f"{path}: is HDF5, but not a dsmd_mpi results file")
                yield file
        except InputError:
            raise
        except (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError) as error:
            if getattr(error, "errno", None) == errno.ESTALE:
                raise InputError(f"{path}: cannot be read: {os.strerror(errno.ESTALE)}") from None
            raise InputError(f"{path}: is truncated or damaged ({error})") from None


def reading(path: Path, work: Callable[[h5py.File], T]) -> T:
    """What `work` makes of the opened file."""

    def attempt() -> T:
        with opened(path) as file:
            return work(file)

    return afresh(attempt)


def read_text(path: Path, name: str, group: str = "/") -> str:
    """One attribute, or nothing if the file lacks it. This is far quicker than `load`."""
    return reading(path, lambda file: str(attributes(file[group]).get(name, "")))


def scenario_names(path: Path) -> list[str]:
    def names(file: h5py.File) -> list[str]:
        texts = (attributes(file[name]) for name in file)
        return [json.loads(own["facts"])["name"] for own in texts if "facts" in own]

    return reading(path, names)


def read_config(path: Path | str) -> Config:
    return reading(Path(path), lambda file: json.loads(attributes(file)["config"]))


def read_run(path: "str | os.PathLike[str]", estimates: bool = True) -> RunData:
    """Those of one run, from its folder or its file."""
    path = Path(path)
    return reading(path / RESULTS if path.is_dir() else path, lambda file: read(file, estimates))


def _read_trace(group: h5py.Group, estimates: bool) -> tuple[str, Trace]:
    texts = attributes(group)
    keys = [key for key in group if key in AXES or key.startswith((MEASURE, COMPANION))]
    arrays = {users_name(key): get(group, key) for key in keys if estimates or key != "estimate"}
    facts = json.loads(texts["facts"])
    method = facts.pop("name")
    trace = Trace.of(upgrades.method_facts(method, facts), arrays)
    for name in _NOTES.keys() & texts.keys():
        setattr(trace, name, _NOTES[name](**json.loads(texts[name])))
    if "resources" in texts:
        trace.resources = [Resource(**x) for x in json.loads(texts["resources"])]
    return method, trace


def read(file: h5py.File, estimates: bool) -> RunData:
    attrs, scenarios = attributes(file), {}
    for name in file:
        if "facts" not in (texts := attributes(group := file[name])):
            continue
        facts = json.loads(texts["facts"])
        optimum = get(group, "optimum") if "optimum" in group else None
        scenarios[facts.pop("name")] = scenario = Scenario(optimum, facts)
        for subgroup in (group[key] for key in group):
            if isinstance(subgroup, h5py.Group):
                scenario.methods.update([_read_trace(subgroup, estimates)])
    if not scenarios or not all(scenario.methods for scenario in scenarios.values()):
        raise ValueError("it holds no traces")
    model = json.loads(attrs["model"])
    return RunData(
        scenarios,
        bool(attrs["complete"]),
        int(attrs["rounds"]),
        float(attrs["seconds"]),
        json.loads(attrs["config"]),
        json.loads(attrs["versions"]),
        str(attrs["mpi_library"]),
        json.loads(attrs["hosts"]),
        int(attrs["ranks"]),
        str(attrs["command"]),
        json.loads(attrs["network"]),
        ModelData(**upgrades.model_fields(model)) if model else None,
        str(attrs.get("kernels", "numpy")),
        json.loads(attrs.get("reading", "[]")),
        json.loads(attrs.get("notes", "[]")),
        rank_times=list(map(tuple, json.loads(attrs.get("rank_times", "[]")))),
        run=str(attrs.get("run", "")),
        replaces=str(attrs.get("replaces", "")),
        stays=get(file[PRESENCE], "stays") if PRESENCE in file else None,
    )
