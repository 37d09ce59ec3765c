"""Writes what is derived from results: the summary, the figures and the report."""

import json
from pathlib import Path

from dsmd_mpi.analysis.summary import as_text, summarize
from dsmd_mpi.core.errors import RunError
from dsmd_mpi.store.atomic import replacing, write_text
from dsmd_mpi.store.folder import FIGURES, REPORT, SUMMARY
from dsmd_mpi.store.records import Results


def publish(results: Results, folder: Path | None, draw: bool, quiet: bool) -> None:
    summary = summarize(results)
    if not quiet:
        print(f"\n{as_text(summary)}\n", flush=True)
    if folder is None:
        return
    try:
        write_text(folder / SUMMARY, json.dumps(summary, indent=2, allow_nan=False) + "\n")
        if draw:
            _write_figures(results, folder / FIGURES)
            write_page({folder.resolve().name: results}, folder / REPORT)
    except OSError as error:
        raise RunError(
            f"results.h5 is safe, but the report cannot be written to {folder}: {error.strerror}"
        ) from None
    if not quiet:
        print(f"results in {folder}" + (f"; open {folder / REPORT}" if draw else ""), flush=True)


def _write_figures(results: Results, folder: Path) -> None:
    from matplotlib import rc_context

    from dsmd_mpi.analysis import figures, page
    from dsmd_mpi.store.results import safe_name

    folder.mkdir(exist_ok=True)
    with rc_context(figures.STYLE):
        for name, scenario in results.scenarios.items():
            curves = page.curves_of({"": results}, name)
            figure = figures.paper_figure(scenario, curves, results.config["seed"])
            for suffix in ("png", "pdf"):
                with replacing(folder / f"{safe_name(name)}.{suffix}") as stream:
                    figure.savefig(stream, format=suffix, dpi=200)


def write_page(runs: dict[str, Results], path: Path) -> None:
    from matplotlib import rc_context

    from dsmd_mpi.analysis import figures, page

    with rc_context(figures.STYLE):
        write_text(path, page.render(runs))
