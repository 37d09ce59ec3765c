"""Writes what is derived from results: the summary, the model, the figures and the report."""

import json
from pathlib import Path

from dsmd_mpi.analysis import verdict
from dsmd_mpi.analysis.sheets import model_sheet
from dsmd_mpi.analysis.summary import Summary, as_text, summarize
from dsmd_mpi.core.errors import RunError
from dsmd_mpi.core.notes import say, show
from dsmd_mpi.store.atomic import write_text
from dsmd_mpi.store.names import FIGURES, MODEL, REPORT, SUMMARY
from dsmd_mpi.store.records import Results


def publish(
    results: Results, folder: Path | None, draw: bool, quiet: bool, workers: int = 1
) -> None:
    """More than one worker means forks, which only a process that has left MPI may make."""
    summary = summarize(results)
    if not quiet:
        say(f"\n{as_text(summary)}\n")
    for remark in verdict.remarks(results):
        show(remark)
    if folder is not None:
        _write(results, summary, folder, draw, workers)
        if not quiet:
            say(f"results in {folder}" + (f"; open {folder / REPORT}" if draw else ""))
    if not quiet and (headline := verdict.headline(results)):
        say(headline)


def _write(results: Results, summary: Summary, folder: Path, draw: bool, workers: int) -> None:
    try:
        write_text(folder / SUMMARY, json.dumps(summary, indent=2, allow_nan=False) + "\n")
        if results.model and results.trace().has_answer:
            write_text(
                folder / MODEL,
                model_sheet(results.model, results.solution(), results.trace().inference),
            )
        if draw:
            write_page({folder.resolve().name: results}, folder / REPORT, folder / FIGURES, workers)
    except OSError as error:
        raise RunError(
            f"results.h5 is safe, but the report cannot be written to {folder}: {error.strerror}"
        ) from None


def warn(results: Results) -> None:
    for message in verdict.warnings(results):
        show(message, "warning")


def write_page(
    runs: dict[str, Results], path: Path, figures: Path | None = None, workers: int = 1
) -> None:
    """Each scenario's first figure also goes into the folder `figures`."""
    from dsmd_mpi.analysis import page  # only now, as Matplotlib is slow to load

    write_text(path, page.render(runs, figures, workers))
