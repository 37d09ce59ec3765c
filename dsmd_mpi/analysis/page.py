"""report.html: one self-contained page for one run, or for several side by side."""

import base64
import io
from collections.abc import Iterator
from typing import Any

import jinja2
from matplotlib.figure import Figure

from dsmd_mpi.analysis import assumptions, bounds, figures
from dsmd_mpi.analysis.figures import Curve
from dsmd_mpi.analysis.network_figure import network_figure
from dsmd_mpi.analysis.summary import COLUMNS, shown, summarize
from dsmd_mpi.store.records import Results, Scenario
from dsmd_mpi.study.config import OPTIONS

Runs = dict[str, Results]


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


def _pictures(scenario: Scenario, curves: list[Curve], seed: int) -> Iterator[tuple[str, Figure]]:
    main = figures.paper_figure(scenario, curves, seed)
    if all(trace.error is not None for _, trace in curves):
        yield "The error of three agents chosen at random, mean over realizations.", main
        caption = "The rate. Bands show one standard error, averaged over the agents."
        yield caption, figures.rate_figure(scenario, curves)
    else:
        yield "Progress. The optimum is not known, so there is no error to show.", main
    caption = "The mean squared distance of the agents' estimates from their mean."
    yield caption, figures.disagreement_figure(curves)
    yield "The cost in oracle calls.", figures.cost_figure(curves, "oracle_calls")
    yield "The cost in bytes, for one realization.", figures.cost_figure(curves, "bytes_sent")


def _theory(results: Results, scenario: Scenario) -> dict[str, Any]:
    """The assumptions, the constants, and each bound beside what was measured."""
    covered = {n: t for n, t in scenario.methods.items() if bounds.has_theorem(n, t)}
    example = next(iter((covered or scenario.methods).values()))
    known = bounds.constants(results, scenario, example) if covered else (
        "the paper's theorems cover only dsmd and epoch-dsmd"
    )  # fmt: skip
    convexity = assumptions.convexity(scenario, example, scenario.facts["own_oracle"])
    rows: list[tuple[str, float, float | None]] = []
    T = results.rounds
    if not isinstance(known, str):
        if (trace := covered.get("dsmd")) and T >= 3:
            worst = None if trace.error is None else trace.error[-1].max()
            rows.append(("Theorem 1: DSMD, worst agent's error", known.theorem_1(T), worst))
            measured = bounds.measured_lemma_sum(trace)
            rows.append(("Lemma 1: DSMD, summed distances", known.lemma_1(T), measured))
        if trace := covered.get("epoch-dsmd"):
            total = None if trace.error is None else trace.error[-1].sum()
            rows.append(("Theorem 2: Epoch-DSMD, summed errors", known.theorem_2(T), total))
    return {
        "assumptions": [
            ("1. The network", assumptions.network(results.network)),
            ("2. Strong convexity", convexity),
            ("3. Bounded subgradients", assumptions.gradients(scenario)),
        ],
        "constants": known,
        "bounds": rows,
        "nominal": convexity.status == assumptions.FAILS,
    }


def _differences(runs: Runs) -> dict[str, list[str]]:
    def text(value: Any) -> str:
        if isinstance(value, list):
            return " ".join(map(text, value))
        return value["python"] if isinstance(value, dict) else "–" if value is None else str(value)

    names = [name for name, spec in OPTIONS.items() if not spec.operational]
    values = {name: [text(results.config.get(name)) for results in runs.values()] for name in names}
    return {name: row for name, row in values.items() if len(set(row)) > 1}


def render(runs: Runs) -> str:
    summaries = {run: summarize(results) for run, results in runs.items()}
    sections = []
    for name in dict.fromkeys(name for results in runs.values() for name in results.scenarios):
        present = {run: results for run, results in runs.items() if name in results.scenarios}
        first = next(iter(present.values()))
        scenario = first[name]
        if len({results[name].facts["limit_times_T"] for results in present.values()}) > 1:
            scenario = Scenario(None, scenario.facts | {"limit_times_T": None})
        pictures = _pictures(scenario, curves_of(runs, name), first.config["seed"])
        sections.append(
            {
                "name": name,
                "title": figures.title_of(scenario),
                "rows": [
                    (run, results[name].methods[method].facts["label"], numbers)
                    for run, results in present.items()
                    for method, numbers in summaries[run][name].items()
                ],
                "pictures": [(caption, _embed(figure)) for caption, figure in pictures],
                "theory": {
                    run: _theory(results, results[name]) for run, results in present.items()
                },
            }
        )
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
        columns=[
            *COLUMNS,
            ("oracle_calls", "oracle calls", ",.0f"),
            ("bytes_sent", "bytes sent", ",.0f"),
        ],
        networks={run: _embed(network_figure(results.network)) for run, results in runs.items()},
    )
