"""Many runs as one."""

import glob
import json
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypedDict

import numpy as np

from dsmd_mpi.core.errors import InputError, counted, some
from dsmd_mpi.core.moved import FROM_ABOVE
from dsmd_mpi.core.text import natural
from dsmd_mpi.store import views
from dsmd_mpi.store.names import CHECKPOINT, RESULTS, SWEEP
from dsmd_mpi.store.records import Config, Results
from dsmd_mpi.store.views import Curve

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

Place = str | os.PathLike[str]


class Manifest(TypedDict):
    """What sweep.json holds."""

    options: Config
    vary: dict[str, list]
    python_objects: bool
    runs: int
    #: Why each run has failed, by its folder's name.
    failures: dict[str, str]
    #: The folders that still hold the runs of a sweep which this one replaces.
    stale: list[str]


def read_manifest(folder: Place) -> Manifest | None:
    path = Path(folder).expanduser() / SWEEP
    if not os.path.exists(path):
        return None
    try:
        found = json.loads(path.read_bytes())
        kinds = {"options": dict, "vary": dict, "runs": int, "failures": dict, "stale": list}
        if not all(isinstance(found[key], kind) for key, kind in kinds.items()):
            raise ValueError("an entry is of another type")
        return found | {"python_objects": found["python_objects"]}
    except (OSError, ValueError, KeyError, TypeError, RecursionError) as error:
        raise InputError(f"{path}: is damaged ({error})") from None


def _cell(stored: object) -> Any:
    """An option's stored value, for a column."""
    if isinstance(stored, list):
        cells = list(map(_cell, stored))
        return cells[0] if len(cells) == 1 else " ".join(map(str, cells))
    return stored["python"] if isinstance(stored, dict) else stored


def _pooled(curves: Sequence[Curve]) -> Curve:
    """The mean over seeds in the rounds that all have, with each series' standard error."""
    if len(curves) == 1:
        return curves[0]
    rounds = sorted(set.intersection(*(set(x.series["iteration"].tolist()) for x in curves)))
    series = {}
    for name in curves[0].series:
        if not name.endswith("_sem") and all(name in x.series for x in curves):
            values = np.array(
                [x.series[name][np.isin(x.series["iteration"], rounds)] for x in curves]
            )
            with np.errstate(all="ignore"):
                series[name] = values.mean(axis=0)
                series[f"{name}_sem"] = values.std(axis=0, ddof=1) / np.sqrt(len(values))
    return curves[0]._replace(series=series)


def _groups(curves: Iterable[Curve], ignored: Sequence[str]) -> list[list[Curve]]:
    """Those that differ in nothing else, without these options."""
    found: dict[str, list[Curve]] = {}
    for curve in curves:
        options = {k: x for k, x in curve.options.items() if k not in ignored}
        settings = {k: x for k, x in curve.settings.items() if k not in ignored}
        if len(settings) < len(curve.settings):
            method = f"{curve.family}({', '.join(f'{k}={x}' for k, x in settings.items())})"
            curve = curve._replace(method=method if settings else curve.family, settings=settings)
        if {"set", "noise"} & set(ignored):
            curve = curve._replace(scenario="")
        key = repr((curve.scenario, curve.method, options))
        found.setdefault(key, []).append(curve._replace(options=options))
    return list(found.values())


def _last(curve: Curve) -> Curve:
    final = {name: x[-1:] for name, x in curve.series.items()}
    return curve._replace(series=final | {"iteration": np.ones(1)})


@dataclass
class Sweep:
    """Many runs, as `sweep` and `load` return them.

    Args:
        runs: Each run's `Results`.
        failures: Why each of the other runs has none, by its number.

    Example:
        >>> found = sweep(vary={"agents": [3, 5]}, set="box", iterations=12, quiet=True)
        >>> sorted(set(found.summary().agents))
        [3, 5]
    """

    runs: list[Results]
    failures: dict[int, str] = field(default_factory=dict)
    #: The options that were varied, which count even where only one value is left.
    varied: Sequence[str] = ()

    def __repr__(self) -> str:
        failed = f", {len(self.failures)} more failed" if self.failures else ""
        return f"<Sweep of {counted(len(self.runs), 'run')} over {some(self.options()[0])}{failed}>"

    def options(self) -> list[dict[str, Any]]:
        """For each run, the options that differ between the runs."""
        known: Config = FROM_ABOVE["options"]()
        configs = [known | run.config for run in self.runs]
        given = {"agents", *(name for x in configs for name in x.get("given", known))}
        cells = {name: [_cell(x[name]) for x in configs] for name in known}
        differing = [x for x in known if x in given and len(set(cells[x])) > 1]
        names = [x for x in dict.fromkeys([*self.varied, *differing]) if x in known]
        return [{x: cells[x][k] for x in names if x != "method"} for k in range(len(configs))]

    def _joined(self, frames: Iterable["DataFrame"]) -> "DataFrame":
        found = []
        for run, options, frame in zip(self.runs, self.options(), frames, strict=True):
            own = options | {"mixing_rate": run.network["mixing_rate"]}
            for place, name in enumerate(x for x in own if x not in frame):
                frame.insert(place, name, own[name])
            found.append(frame)
        return views.pandas().concat(found, ignore_index=True)

    def to_frame(self) -> "DataFrame":
        """The runs' frames, with a column for each option that differs, and `mixing_rate`."""
        return self._joined(run.to_frame() for run in self.runs)

    def summary(self) -> "DataFrame":
        """The runs' summaries, joined in the same way."""
        return self._joined(run.summary() for run in self.runs)

    def curves(
        self, x: str = "iteration", scenario: str | None = None, method: views.Choice = None
    ) -> list[Curve]:
        """Means over the seeds. If x is an option or a setting, they run through final values."""
        found: list[Curve] = []
        places: list[Any] = []
        for run, options in zip(self.runs, self.options(), strict=True):
            if scenario is None or scenario in run.scenarios:
                found += [curve._replace(options=options) for curve in run.curves(scenario)]
                place = (
                    run.network["mixing_rate"] if x == "mixing_rate" else _cell(run.config.get(x))
                )
                places += [place] * (len(found) - len(places))
        if not found:
            raise InputError(f"no run has the scenario {scenario!r}")
        if any(x in curve.series for curve in found) or not any(
            place is not None or x in curve.settings
            for curve, place in zip(found, places, strict=True)
        ):
            return [_pooled(own) for own in _groups(views.chosen(found, method), ["seed"])]
        points = [
            _last(curve)._replace(options={**curve.options, x: curve.settings.get(x, place)})
            for curve, place in zip(found, places, strict=True)
        ]
        points = [curve for curve in views.chosen(points, method) if curve.options[x] is not None]
        # The seed draws a random graph, and so its mixing rate.
        pooled = [_pooled(own) for own in _groups(points, ["seed"] * (x != "seed"))]
        for curve in pooled:
            curve.series[x] = np.array([curve.options[x]])
        lines = []
        for own in _groups(
            pooled, [x, "agents", "graph", "degree", "links"] if x == "mixing_rate" else [x]
        ):
            if all(curve.series[x].dtype.kind in "iuf" for curve in own):
                own.sort(key=lambda curve: curve.series[x][0])
            names = [name for name in own[0].series if all(name in curve.series for curve in own)]
            series = {name: np.concatenate([curve.series[name] for curve in own]) for name in names}
            lines.append(own[0]._replace(series=series, by_epochs=False))
        return lines

    def plot(
        self,
        y: str | None = None,
        x: str = "iteration",
        ax: "Axes | None" = None,
        scenario: str | None = None,
        *,
        method: views.Choice = None,
        label: views.Labels = None,
        **style: Any,
    ) -> "Axes":
        """`Results.plot` of the means over the seeds, with their standard errors.

        If x is an option, a method's setting or "mixing_rate", y is the final value.
        """
        from dsmd_mpi.store.plots import plot

        y = y or views.best_measure(self.curves("iteration", scenario, method))
        return plot(self.curves(x, scenario, method), y, x, ax, label, style)


def _has_results(path: Path) -> bool:
    return os.path.isfile(path / RESULTS)


def is_sweep(path: Place) -> bool:
    """Whether it is a pattern, or a folder whose runs lie in folders of their own."""
    if not os.path.exists(path):
        return "*" in os.fspath(path) or (
            glob.has_magic(os.fspath(path)) and bool(glob.glob(os.fspath(path)))
        )
    folder = Path(path)
    if not folder.is_dir() or _has_results(folder) or os.path.exists(folder / CHECKPOINT):
        return False
    return os.path.exists(folder / SWEEP) or any(map(_has_results, folder.glob("*")))


def load_many(paths: Iterable[Place], estimates: bool = True) -> Sweep:
    from dsmd_mpi.store.results import load

    found, paths = Sweep([]), list(paths)
    for path in paths:
        if not is_sweep(path):
            found.runs.append(load(path, estimates))
            continue
        if not os.path.exists(path):
            matches = map(Path, glob.glob(os.path.expanduser(path)))
            folders = [x for x in matches if x.suffix == ".h5" or _has_results(x)]
        else:
            folders = list(filter(_has_results, Path(path).glob("*")))
        if manifest := read_manifest(path):
            failures = {int(k): str(x) for k, x in manifest["failures"].items() if k.isdecimal()}
            found.failures, found.varied = found.failures | failures, list(manifest["vary"])
            others = {*manifest["failures"], *map(str, manifest["stale"])}
            folders = [x for x in folders if x.name.isdecimal() and x.name not in others]
            folders = [x for x in folders if int(x.name) < manifest["runs"]]
        found.runs += [load(x, estimates) for x in sorted(folders, key=lambda x: natural(str(x)))]
    if not found.runs:
        raise InputError(
            f"no results were found in {some(map(os.fspath, paths)) or 'an empty list'}"
        )
    return found


def load(path: "Place | Sequence[Place]", estimates: bool = True) -> Any:
    """The `Results` in an output folder or a results.h5. Needs no MPI.

    Args:
        path: The folder or the file. A sweep's folder, a list or a pattern gives a `Sweep`.
        estimates: Whether to read every agent's final estimate too, which may be large.

    Example:
        >>> _ = solve(agents=4, iterations=12, output="out", no_report=True, quiet=True)
        >>> load("out").rounds
        12
    """
    if not isinstance(path, str | os.PathLike):
        return load_many(path, estimates)
    return load_many([path], estimates) if is_sweep(path) else load_many([path], estimates).runs[0]
