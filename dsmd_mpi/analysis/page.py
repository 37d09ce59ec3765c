"""report.html: one self-contained page for one run, or for several side by side."""

import base64
import io
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import jinja2
import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure

from dsmd_mpi.analysis import figures, model_figures, verdict
from dsmd_mpi.analysis.canvas import STYLE
from dsmd_mpi.analysis.figures import Curve
from dsmd_mpi.analysis.network_figure import network_figure
from dsmd_mpi.analysis.resource_figures import entries, price_figure, use_figure
from dsmd_mpi.analysis.summary import COLUMNS, Column, filled, shown, summarize
from dsmd_mpi.analysis.theory import Theory, theory_of
from dsmd_mpi.core.forks import forked
from dsmd_mpi.store.atomic import replacing
from dsmd_mpi.store.names import safe_name
from dsmd_mpi.store.records import Results, Scenario
from dsmd_mpi.study.config import OPTIONS, Study, as_words

Runs = dict[str, Results]
Pictures = Iterator[tuple[str, Figure]]
#: Each takes two figures, and the table below them lists the rest.
MOST_RESOURCES = 8
COSTS = ("oracle_calls", "oracle calls", ",.0f"), ("bytes_sent", "bytes sent", ",.0f")


class Section(NamedTuple):
    """The part of a report that is about one scenario."""

    name: str
    title: str
    columns: list[Column]
    #: The run, the method's label and its numbers.
    rows: list[tuple[str, str, dict[str, float | None]]]
    #: Captions and images.
    pictures: list[tuple[str, str | None]]
    #: The runs that have this scenario.
    runs: Runs
    theory: dict[str, Theory | None]


def curves_of(runs: Runs, scenario: str) -> list[Curve]:
    return [
        Curve(trace.facts["label"] + (f", {run}" if len(runs) > 1 else ""), trace)
        for run, results in runs.items()
        if scenario in results.scenarios
        for trace in results[scenario].methods.values()
    ]


def _embed(figure: Figure | None) -> str | None:
    if figure is None:
        return None
    stream = io.BytesIO()
    figure.savefig(stream, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(stream.getvalue()).decode()


def _models(results: Results, scenario: Scenario, curves: list[Curve]) -> Pictures:
    bounded = all(x.gap is not None and np.isfinite(x.gap).any() for _, x in curves)
    captions = {
        "gap": "The objective's relative distance from a proved bound, at the best point so far.",
        "residual": "How far the agents' pulls are from cancelling. This is no proof.",
        "violation": "The largest relative violation of a constraint between agents, unless 0.",
    }
    for series in "gap" if bounded else "residual", "violation":
        yield captions[series], figures.proof_figure(scenario, curves, series, results.tolerance)
    for number, resource in enumerate((curves[0].trace.resources or [])[:MOST_RESOURCES]):
        if np.size(resource.price) > 1:
            yield "The prices: the constraint's dual value.", price_figure(number, resource)
            yield "The resource's use against its limit.", use_figure(number, resource)


def _progress(results: Results, scenario: Scenario, curves: list[Curve]) -> Pictures:
    certifies = all(trace.gap is not None for _, trace in curves)
    if certifies:
        caption = (
            "The gap, which is never below the objective's relative distance from the optimum."
        )
        yield caption, figures.proof_figure(scenario, curves, "gap", results.tolerance)
    if proved := [curve for curve in curves if curve.trace.excess is not None and not certifies]:
        caption = "The excess, which is never below (F − F*)/m, in the cost's own units."
        yield (
            caption,
            figures.proof_figure(scenario, proved, "excess", results.config.get("tolerance")),
        )
    if all(trace.error is not None for _, trace in curves):
        names = results.network.get("names", ())
        caption = "The error of three agents chosen at random, mean over realizations."
        yield caption, figures.paper_figure(scenario, curves, results.config["seed"], names)
        caption = "The rate. Bands show one standard error, averaged over the agents."
        yield caption, figures.rate_figure(scenario, curves)
    elif not certifies:
        caption = "Progress. The optimum is not known, so there is no error to show."
        yield caption, figures.objective_figure(scenario, curves)


def _model(results: Results, name: str) -> Pictures:
    model, trace = results.model, results.trace(scenario=name)
    if model and trace.has_answer:
        figure = model_figures.coefficient_figure(
            model, results.solution(scenario=name), trace.inference
        )
        bars = ", with 95% intervals" if trace.inference and trace.inference.std_errors else ""
        yield (
            f"The largest coefficients of {trace.facts['label']}{bars}. model.csv has all.",
            figure,
        )
    if model and model.path:
        caption = "Cross-validation: the loss on the rows that each fold held out."
        yield (
            caption,
            model_figures.penalty_figure(model.path, results.config[model.path["option"]]),
        )
    if model and trace.scores and trace.scores.train_auc is not None:
        caption = "The ROC curve of the training rows, which are taken in groups."
        yield caption, model_figures.roc_figure(model, trace.scores)
        if model.link == "logit":
            caption = (
                "Calibration: in groups of rows, how often the label came against its forecast."
            )
            yield caption, model_figures.calibration_figure(model, trace.scores)
    if trace.scores and trace.scores.extent:
        caption = "The training rows' residuals. A dot's area shows how many rows fall there."
        if sum(map(sum, trace.scores.counts)) < 0.999 * sum(trace.scores.site_rows):
            caption += " Groups of fewer rows than --rare are left out."
        yield caption, model_figures.residual_figure(trace.scores)


def _network(curves: list[Curve]) -> Pictures:
    """Only what the plots against rounds do not already show."""
    traces = [trace for _, trace in curves]
    if (
        any(t.disagreement.max() > 1e-24 for t in traces)
        and figures.measure(curves)[0] != "disagreement"
    ):
        caption = "The mean squared distance of the agents' estimates from their mean."
        yield caption, figures.disagreement_figure(curves)
    each_round = [trace.bytes_sent[-1] / trace.iteration[-1] for trace in traces]
    if np.ptp(each_round) > 0.2 * max(each_round):
        yield "The cost in bytes, for one realization.", figures.cost_figure(curves, "bytes_sent")
    if all(trace.seconds is not None for trace in traces):
        yield "Progress against wall time.", figures.cost_figure(curves, "seconds")


def _drawn(runs: Runs, name: str, folder: Path | None) -> list[tuple[str, str | None]]:
    present = {run: results for run, results in runs.items() if name in results.scenarios}
    first, curves = next(iter(present.values())), curves_of(runs, name)
    scenario = first[name]
    if len({results[name].facts["limit_times_T"] for results in present.values()}) > 1:
        scenario = Scenario(None, scenario.facts | {"limit_times_T": None})
    modelled = all(trace.violation is not None for _, trace in curves)
    pictures = list((_models if modelled else _progress)(first, scenario, curves))
    for suffix in ("png", "pdf") if folder else ():
        with replacing(Path(folder or "", f"{safe_name(name)}.{suffix}")) as stream:
            pictures[0][1].savefig(stream, format=suffix, dpi=200)
    pictures += _model(first, name) if len(runs) == 1 else ()
    pictures += () if modelled else _network(curves)
    return [(caption, _embed(figure)) for caption, figure in pictures]


def _section(runs: Runs, name: str, pictures: list[tuple[str, str | None]]) -> Section:
    present = {run: results for run, results in runs.items() if name in results.scenarios}
    first = next(iter(present.values()))
    modelled = all(trace.violation is not None for _, trace in curves_of(runs, name))
    rows = [
        (run, results[name].methods[method].facts["label"], numbers)
        for run, results in present.items()
        for method, numbers in summarize(results)[name].items()
    ]
    costs = COSTS[1:] if first.model or modelled else COSTS
    return Section(
        name,
        figures.title_of(first[name]),
        filled([*COLUMNS, *costs], [numbers for *_, numbers in rows]),
        rows,
        pictures,
        present,
        {run: theory_of(results, results[name]) for run, results in present.items()},
    )


def _differences(runs: Runs) -> dict[str, list[str]]:
    """An option that is newer than a run's file had its default then."""
    configs = [Study().as_json() | results.config for results in runs.values()]
    names = [name for name, spec in OPTIONS.items() if not spec.operational]
    values = {name: [as_words(config[name]) for config in configs] for name in names}
    return {name: row for name, row in values.items() if len(set(row)) > 1}


def render(runs: Runs, folder: Path | None = None, workers: int = 1) -> str:
    """Each scenario's first figure also goes into `folder`."""
    if folder:
        folder.mkdir(exist_ok=True)
    names = dict.fromkeys(name for results in runs.values() for name in results.scenarios)
    with rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # of a user's names
        drawn = forked(partial(_drawn, runs, folder=folder), list(names), workers)
        sections = [_section(runs, *pair) for pair in zip(names, drawn, strict=True)]
        networks = {
            run: _embed(network_figure(x.network, x.trace().facts.get("violations", ())))
            for run, x in runs.items()
        }
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("dsmd_mpi.analysis", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.filters["shown"] = shown
    return environment.get_template("report.html.j2").render(
        runs=runs,
        several=len(runs) > 1,
        differences=_differences(runs),
        sections=sections,
        networks=networks,
        verdict=verdict,
        entries=entries,
        uses_network=lambda results: any(
            trace.facts["uses_network"]
            for scenario in results.scenarios.values()
            for trace in scenario.methods.values()
        ),
        intervals=model_figures.intervals,
    )
