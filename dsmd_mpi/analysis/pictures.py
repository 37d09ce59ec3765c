"""Chooses the figures of one scenario."""

from functools import partial
from itertools import islice

import numpy as np

from dsmd_mpi.analysis.summary import best_first
from dsmd_mpi.core.arrays import Indices
from dsmd_mpi.core.presence import Presence
from dsmd_mpi.interfaces.presentation import Pictures
from dsmd_mpi.kinds.presentations import presentation_of
from dsmd_mpi.plotting import figures
from dsmd_mpi.plotting.curves import Curve, best_measure, curves_of
from dsmd_mpi.plotting.presence_figure import presence_figure
from dsmd_mpi.store.run import RunData
from dsmd_mpi.store.traces import Trace

#: If a method has more than 3 settings, only its best is drawn beside the other methods.
MOST_SETTINGS = 3
#: The measures of progress that need no known optimum and no proof, the most telling first.
SIGNS = "objective", "movement", "disagreement"
CAPTIONS = {
    "gap": "The gap, which is never below the objective's relative distance from the optimum.",
    "bound": "The objective's relative distance from a proved bound, at the best point so far.",
    "excess": "The excess, which is never below (F − F*)/m, in the cost's own units.",
    "residual": "How far the agents' subgradients are from summing to zero. This is no proof.",
    "violation": "The largest relative violation of a constraint between agents, unless 0.",
}


class ScenarioPictures:
    """For the runs that have this scenario. Methods that diverged are left out."""

    def __init__(self, runs: dict[str, RunData], scenario: str) -> None:
        self._runs, self._scenario = runs, scenario
        self._first = next(iter(runs.values()))
        is_plain = self._first[scenario].title == "no set"
        self._title = "" if is_plain else self._first[scenario].title
        self._curves: list[Curve] = []
        self._traces: list[Trace] = []
        for name, run in runs.items():
            self._add(run, f", {name}" if len(runs) > 1 else "")

    def _add(self, run: RunData, suffix: str) -> None:
        curves = {curve.method: curve for curve in curves_of(run, self._scenario)}
        methods = best_first(run, self._scenario)
        families = [curves[method].family for method in methods]
        for place, (method, family) in enumerate(zip(methods, families, strict=True)):
            trace = run.trace(method, self._scenario)
            is_drawn = families.count(family) <= MOST_SETTINGS or families.index(family) == place
            if is_drawn and not trace.has_diverged:
                self._curves.append(curves[method]._replace(method=trace.facts["label"] + suffix))
                self._traces.append(trace)

    def _all_have(self, series: str) -> bool:
        return all(series in curve.series for curve in self._curves)

    def _proof(self, series: str, tolerance: float | None, caption: str = "") -> Pictures:
        curves = [curve for curve in self._curves if series in curve.series]
        if curves:
            draw = partial(figures.series_figure, curves, series, title=self._title)
            yield CAPTIONS[caption or series], partial(draw, tolerance=tolerance)

    def main(self) -> Pictures:
        """How the run has converged, the user's own series, and the figures of the answer."""
        if self._curves:
            yield next(self._convergence())
            own = (name for trace in self._traces for name in trace.measures)
            for name in dict.fromkeys(("regret", *own)):
                if curves := [curve for curve in self._curves if name in curve.series]:
                    draw = partial(figures.series_figure, curves, name, title=self._title)
                    yield f"The series {name}.", draw
            if len(self._runs) == 1:
                yield from presentation_of(self._first).pictures(self._first, self._scenario)

    def others(self) -> Pictures:
        if not self._curves:
            return
        yield from islice(self._convergence(), 1, None)
        everything = curves_of(self._first, self._scenario)
        if len(self._runs) == 1 and len(everything) > len(self._curves):
            draw = partial(figures.many_curves_figure, everything, best_measure(everything))
            yield "Every method and setting.", draw
        if not self._all_have("violation"):
            yield from self._network()

    def _convergence(self) -> Pictures:
        """The most important comes first."""
        if self._first.stays is not None:
            return self._with_presence(self._first.stays)
        return self._constraints() if self._all_have("violation") else self._progress()

    def _constraints(self) -> Pictures:
        has_bound = all(np.isfinite(x.series.get("gap", np.nan)).any() for x in self._curves)
        if has_bound:
            yield from self._proof("gap", self._first.tolerance, caption="bound")
        else:
            yield from self._proof("residual", self._first.tolerance)
        yield from self._proof("violation", self._first.tolerance)

    def _with_presence(self, stays: Indices) -> Pictures:
        network, measure = self._first.network, best_measure(self._curves)
        presence, names = Presence.of_stays(stays, network["agents"]), network.get("names", ())
        caption = (
            f"Who is present when, in blue, above the {measure} of those present. Grey lines mark "
            "the changes."
        )
        yield caption, partial(presence_figure, presence, names, self._curves, measure, self._title)
        if measure != "excess":
            yield from self._proof("excess", self._first.config.get("tolerance"))

    def _progress(self) -> Pictures:
        if self._all_have("gap"):
            yield from self._proof("gap", self._first.tolerance)
        else:
            yield from self._proof("excess", self._first.config.get("tolerance"))
        if self._all_have("error"):
            yield from self._errors()
        elif not self._all_have("gap"):
            caption = "Progress. The optimum is not known, so there is no error to show."
            yield (
                caption,
                partial(figures.series_figure, self._curves, self._measure(), title=self._title),
            )

    def _errors(self) -> Pictures:
        errors = [np.asarray(trace.error) for trace in self._traces]
        seed, names = self._first.config["seed"], self._first.network.get("names", ())
        caption = "Each agent's error"
        if self._first.network["agents"] > 3:
            caption = "The error of three agents, chosen at random"
        caption += (
            ", as a mean over realizations." if self._first.config["realizations"] > 1 else "."
        )
        yield caption, partial(figures.paper_figure, self._curves, errors, self._title, seed, names)
        limits = {run[self._scenario].facts["limit_times_T"] for run in self._runs.values()}
        limit = limits.pop() if len(limits) == 1 else None
        caption = "The rate."
        if self._first.config["realizations"] > 1:
            caption += (
                " Bands show one standard error over the realizations, which share their data."
            )
        yield caption, partial(figures.rate_figure, self._curves, limit)

    def _measure(self) -> str:
        return next(filter(self._all_have, ("error", "gap", *SIGNS)))

    def _network(self) -> Pictures:
        """Only what the plots against rounds do not already show."""
        traces, measure = self._traces, self._measure()
        if measure != "disagreement" and any(np.any(x.disagreement > 1e-24) for x in traces):
            caption = "The mean squared distance of the agents' estimates from their mean."
            yield caption, partial(figures.disagreement_figure, self._curves)
        against = partial(figures.series_figure, self._curves, measure)
        each_round = [trace.bytes_sent[-1] / trace.iteration[-1] for trace in traces]
        if np.ptp(each_round) > 0.2 * max(each_round):
            yield "The cost in bytes, for one realization.", partial(against, "bytes_sent")
        if self._all_have("seconds"):
            yield "Progress against wall time.", partial(against, "seconds")
