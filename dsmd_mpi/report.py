"""python -m dsmd_mpi.report DIR [DIR …]"""

from pathlib import Path

from dsmd_mpi.analysis.publish import publish, warn, write_page
from dsmd_mpi.analysis.summary import as_text, summarize
from dsmd_mpi.core.errors import InputError
from dsmd_mpi.core.notes import say
from dsmd_mpi.runtime import crash
from dsmd_mpi.store.results import load
from dsmd_mpi.study.cli import Parser


def main(arguments: list[str]) -> None:
    parser = Parser(
        prog="python -m dsmd_mpi.report",
        description="Redraw a run's summary, figures and report, or compare runs. Needs no MPI.",
    )
    parser.add_argument("folders", nargs="+", type=Path, metavar="DIR", help="output folders")
    parser.add_argument(
        "--output", type=Path, metavar="FILE", help="the page of a comparison (comparison.html)"
    )
    options = parser.parse_args(arguments)
    runs = [load(path, estimates=False) for path in options.folders]
    folders = [path if path.is_dir() else path.parent for path in options.folders]
    if len(runs) == 1 and options.output is None:
        results = load(options.folders[0]) if runs[0].model else runs[0]
        publish(results, folders[0], draw=True, quiet=False)
        warn(results)
        return
    names = [folder.resolve().name for folder in folders]
    if len(set(names)) < len(names):
        names = [str(path) for path in options.folders]
    page = options.output or Path("comparison.html")
    if page.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--output names the page to write, so it must end in .html: {page}")
    try:
        write_page(dict(zip(names, runs, strict=True)), page)
    except OSError as error:
        raise InputError(f"cannot write {page}: {error.strerror}") from None
    for name, results in zip(names, runs, strict=True):
        say(f"{name}\n{as_text(summarize(results))}\n")
    say(f"open {page}")


if __name__ == "__main__":
    crash.serve(main)
