"""Many runs side by side: their frames, and their means over seeds."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from dsmd_mpi.analysis.results import Results
from dsmd_mpi.core.errors import InputError, counted, encodable, some
from dsmd_mpi.core.labels import labels, listed
from dsmd_mpi.plotting.curves import Choice, Curve, Labels, as_frame, best_measure, chosen, pandas
from dsmd_mpi.store.identity import Identity, identity_of
from dsmd_mpi.study.config import OPTIONS, Study

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

#: These entries of an identity get a column only if nothing else separates two runs, since a
#: seed may have drawn them.
TIE_BREAKERS = {
    "method": "methods",
    "start": "start",
    "costs": "costs",
    "the value of optimum": "optimum",
    "network": "network",
    "presence": "presence",
}
#: What a summary still says of a run that is not complete.
PROGRESS = "rounds", "oracle_calls", "method_calls", "bytes_sent"


def _cell(stored: object) -> object:
    """An option's stored value, for a column."""
    if isinstance(stored, list):
        cells = list(map(_cell, stored))
        return cells[0] if len(cells) == 1 else " ".join(map(str, cells))
    value = stored["python"] if isinstance(stored, dict) else stored
    return encodable(value) if isinstance(value, str) else value


def _entry(identity: Identity, name: str) -> object:
    """Its label, or its value. That is numbered if a sweep has several objects described alike."""
    if name in identity.get("labels", {}):
        return _cell(identity["labels"][name])
    cell, variant = _cell(identity.get(name)), identity.get("variants", {}).get(name)
    return f"{cell} ({variant})" if variant else cell


def _pooled(curves: Sequence[Curve]) -> Curve:
    """The mean over seeds in the rounds that all have, with each series' standard error."""
    curves = [x for x in curves if x.complete] or curves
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
    """Groups the curves that differ only in the `ignored` options."""
    found: dict[str, list[Curve]] = {}
    for curve in curves:
        options = {k: x for k, x in curve.options.items() if k not in ignored}
        settings = {k: x for k, x in curve.settings.items() if k not in ignored}
        if len(settings) < len(curve.settings):
            method = f"{curve.family}({listed(settings)})"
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
        failures: Why a run has failed, by its number.
        missing: The folders of runs that have neither results nor a failure.

    Example:
        >>> found = sweep(vary={"agents": [3, 5]}, set="box", iterations=12, quiet=True)
        >>> sorted(set(found.summary().agents))
        [3, 5]
    """

    runs: list[Results]
    failures: dict[int | str, str] = field(default_factory=dict)
    #: The options that were varied, which count even where only one value is left.
    varied: Sequence[str] = ()
    missing: list[str] = field(default_factory=list)

    def __setstate__(self, state: dict) -> None:
        vars(self).update({"missing": []} | state)  # a released pickle has no `missing`

    def __repr__(self) -> str:
        counts = {
            "not complete": sum(not run.complete for run in self.runs),
            "more failed": len(self.failures),
            "more missing": len(self.missing),
        }
        rest = "".join(f", {count} {words}" for words, count in counts.items() if count)
        varied = some(self.options()[0] if self.runs else self.varied)
        return f"<Sweep of {counted(len(self.runs), 'run')} over {varied}{rest}>"

    def gaps(self) -> list[str]:
        """Messages about the runs that are unfinished or missing."""
        unfinished = [
            f"{listed(own) or 'one'} ({run.rounds} of {run.config['iterations']} rounds)"
            for run, own in zip(self.runs, labels(self.options()), strict=True)
            if not run.complete
        ]
        found = []
        if unfinished:
            found.append(
                f"not complete, and left out of every mean: the run with {some(unfinished)}"
            )
        if self.missing:
            found.append(f"missing, or not yet begun: the run in {some(self.missing)}")
        return found

    def options(self) -> list[dict[str, object]]:
        """For each run, the options that differ between the runs."""
        known = {name: x for name, x in Study().as_json().items() if not OPTIONS[name].operational}
        identities = [known | identity_of(run) for run in self.runs]
        given = {"agents", *(name for x in identities for name in x.get("given", known))}
        labelled = list(dict.fromkeys(name for x in identities for name in x.get("labels", ())))
        cells = {
            name: [_entry(x, name) for x in identities]
            for name in (*known, *TIE_BREAKERS, *labelled)
        }
        differing = [x for x in known if x in given and len(set(cells[x])) > 1]
        names = dict.fromkeys([*self.varied, *labelled, *differing])
        columns = {
            "methods" if name == "method" else name: cells[name]
            for name in names
            if name in labelled or (name in known and name != "method")
        }
        for name, column in TIE_BREAKERS.items():
            if column not in columns and self._has_ties(columns, cells[name]):
                columns[column] = cells[name]
        return [{name: x[k] for name, x in columns.items()} for k in range(len(self.runs))]

    def _has_ties(self, columns: dict[str, list], values: list) -> bool:
        """Whether two runs of one method are alike in all columns, but differ in these values."""
        seen: dict[tuple, object] = {}
        for run, value, *cells in zip(self.runs, values, *columns.values(), strict=True):
            for title, scenario in run.scenarios.items() if value is not None else ():
                if any(
                    seen.setdefault((title, x, *cells), value) != value for x in scenario.methods
                ):
                    return True
        return False

    def _curves(self, scenario: str | None = None) -> list[list[Curve]]:
        """Each run's curves. A series is renamed if a column has its name."""
        found = []
        for run, options in zip(self.runs, self.options(), strict=True):
            has_it = scenario is None or any(
                key == scenario or own.is_called(scenario) for key, own in run.scenarios.items()
            )
            curves = run.curves(scenario) if has_it else []
            for curve in curves:
                for name in curve.series.keys() & {*options, "mixing_rate", "complete"}:
                    free = f"{name}_measure"
                    while free in curve.series:
                        free += "_"
                    curve.series[free] = curve.series.pop(name)
            found.append([curve._replace(options=options) for curve in curves])
        return found

    def _joined(self, frames: Iterable["DataFrame"]) -> "DataFrame":
        found = []
        for run, options, frame in zip(self.runs, self.options(), frames, strict=True):
            own = options | {"mixing_rate": run.network["mixing_rate"]}
            for place, name in enumerate([x for x in own if x not in frame]):
                frame.insert(place, name, own[name])
            found.append(frame.assign(complete=run.complete))
        return pandas().concat(found, ignore_index=True)

    def to_frame(self) -> "DataFrame":
        """The runs' frames, with the options that differ, `mixing_rate` and `complete`."""
        return self._joined(map(as_frame, self._curves()))

    def summary(self) -> "DataFrame":
        """The runs' summaries, joined in the same way. An unfinished run has no final figures."""
        frames = [run.summary() for run in self.runs]
        for run, frame in zip(self.runs, frames, strict=True):
            if not run.complete:
                kept = {*PROGRESS, *(name for x in run.curves() for name in x.columns())}
                frame[[name for name in frame if name not in kept]] = np.nan
                frame["status"] = "not complete"
        return self._joined(frames)

    def curves(
        self, x: str = "iteration", scenario: str | None = None, method: Choice = None
    ) -> list[Curve]:
        """Means over the seeds. If x is an option or a setting, they run through final values.

        A run that is not complete has no final value, and joins no mean with one that is.
        """
        found: list[Curve] = []
        places: list[object] = []
        for run, own in zip(self.runs, self._curves(scenario), strict=True):
            place = run.network["mixing_rate"] if x == "mixing_rate" else _cell(run.config.get(x))
            found += own
            places += [curve.options.get(x, place) for curve in own]
        if not found:
            raise InputError(f"no run has the scenario {scenario!r}")
        if any(x in curve.series for curve in found) or not any(
            place is not None or x in curve.settings
            for curve, place in zip(found, places, strict=True)
        ):
            return [_pooled(own) for own in _groups(chosen(found, method), ["seed"])]
        points = [
            _last(curve)._replace(options={**curve.options, x: curve.settings.get(x, place)})
            for curve, place in zip(found, places, strict=True)
        ]
        points = [curve for curve in chosen(points, method) if curve.options[x] is not None]
        points = [curve for curve in points if curve.complete]
        # The seed draws a random graph, and so its mixing rate.
        pooled = [_pooled(own) for own in _groups(points, [] if x == "seed" else ["seed"])]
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
        method: Choice = None,
        label: Labels = None,
        **style: object,
    ) -> "Axes":
        """`Results.plot` of the means over the seeds, with their standard errors.

        If x is an option, a method's setting or "mixing_rate", y is the final value.
        """
        from dsmd_mpi.plotting.plots import plot

        y = y or best_measure(self.curves("iteration", scenario, method))
        curves = self.curves(x, scenario, method)
        if not curves:
            raise InputError(f"no run is complete, so there is no final value to draw against {x}")
        return plot(curves, y, x, ax, label, style)
