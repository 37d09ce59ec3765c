"""One run for each combination of some options' values, one after another."""

import json
import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from numpy.typing import ArrayLike

from dsmd_mpi import api
from dsmd_mpi.core.errors import ConvergenceWarning, DsmdError, InputError, RunError, Stopped
from dsmd_mpi.core.notes import collecting, reworded, say, show
from dsmd_mpi.problems.inputs import Inputs
from dsmd_mpi.runtime import world
from dsmd_mpi.runtime.signals import StopRequest
from dsmd_mpi.store.atomic import write_text
from dsmd_mpi.store.names import CHECKPOINT, RESULTS, SWEEP
from dsmd_mpi.store.records import Config, Results
from dsmd_mpi.store.sweeps import Manifest, Sweep, read_manifest
from dsmd_mpi.study import varying
from dsmd_mpi.study.config import NETWORK, OPTIONS, Study, as_words, for_python

if TYPE_CHECKING:
    from dsmd_mpi.runtime.team import Team

#: Gives the study and the inputs that some options stand for.
Call = Callable[[Config], tuple[Study, Inputs]]


#: These are rank 0's, as in a single run.
JOB_OPTIONS = "output", "resume", "overwrite", "quiet"


class Run(NamedTuple):
    """One combination, once it is checked."""

    options: Config
    name: str
    ranks: int = 1


def _ranks(study: Study, inputs: Inputs, most: int, seen: set[str]) -> int:
    """On rank 0. Checks all that needs neither the data nor the costs."""
    from dsmd_mpi.engine.agreement import settled_by_root
    from dsmd_mpi.problems.kinds import resolve
    from dsmd_mpi.problems.network import build_network

    study = replace(study, **settled_by_root(replace(study, resume=False), inputs)[0])
    files = study.data if isinstance(study.data, tuple) else ()
    ranks = min(most, study.agents or len(files) or most)
    kind, study, *_ = resolve(study, inputs, ranks)
    for path in () if files or inputs.private(study.data) or not study.data else [str(study.data)]:
        if not (
            os.path.exists(os.path.expanduser(path)) or os.path.exists(path.rpartition(":")[0])
        ):
            raise InputError(f"{path}: no such file")
    network = repr([x for name, x in study.as_json().items() if OPTIONS[name].group == NETWORK])
    if network not in seen and not kind.shapes_network:
        seen.add(network)
        with collecting():  # the run will show its own notes
            build_network(study)
    return ranks


def _planned(team: "Team", call: Call, options: Config, vary: Mapping[str, list]) -> list[Run]:
    runs, studies = [], []
    with team.together():
        for own in varying.combinations(vary):
            studies.append(call(options | own))
            plain = studies[-1][0].as_json()
            runs.append(Run(options | own, ", ".join(f"{k}={as_words(plain[k])}" for k in own)))

    def checked() -> list[int]:
        found, seen = [], set[str]()
        for run, (study, inputs) in zip(runs, studies, strict=True):
            try:
                found.append(_ranks(study, inputs, team.size, seen))
            except InputError as error:
                raise InputError(f"the run with {run.name}: {error}") from None
        return found

    counts = team.broadcast(team.on_root(checked))
    with team.together():
        if len(counts) != len(runs):
            raise InputError("the ranks disagree on vary")
    return [run._replace(ranks=ranks) for run, ranks in zip(runs, counts, strict=True)]


class _Ledger:
    """Rank 0's record of which runs are done, with the sweep's folder if there is one."""

    def __init__(self, study: Study, runs: list[Run], call: Call, vary: Mapping[str, list]) -> None:
        self.study, self.sweep = study, Sweep([], varied=list(vary))
        self.folder = Path(study.output).expanduser() if study.output else None
        plain, inputs = study.as_json(), call(runs[0].options)[1]
        options = {
            x: plain[x] for x in runs[0].options if x in OPTIONS and not OPTIONS[x].operational
        }
        values = {
            x: [call(runs[0].options | {x: y})[0].as_json()[x] for y in vary[x]] for x in vary
        }
        has_objects = inputs.given or '{"python"' in json.dumps([options, values])
        self.manifest = Manifest(
            options=options,
            vary=values,
            python_objects=has_objects,
            runs=len(runs),
            failures={},
            stale=[],
        )
        if self.folder:
            self._claim(self.folder, len(runs))

    def _claim(self, folder: Path, count: int) -> None:
        def is_taken(place: Path) -> bool:
            return any(os.path.exists(place / name) for name in (RESULTS, CHECKPOINT))

        if is_taken(folder):
            raise InputError(f"{folder} holds a single run, and a sweep needs another --output")
        taken = [str(k) for k in range(count) if is_taken(folder / str(k))]
        earlier = read_manifest(folder) if self.study.resume else None
        if earlier and json.dumps(earlier["vary"]) != json.dumps(self.manifest["vary"]):
            raise InputError(f"cannot resume: the sweep in {folder} varied {earlier['vary']}")
        if taken and not (self.study.resume or self.study.overwrite):
            raise InputError(
                f"{folder} already holds results. Use --resume to continue, --overwrite to "
                "replace them, or another --output"
            )
        self.manifest["stale"] = earlier["stale"] if earlier else taken * self.study.overwrite
        self._is_new = earlier is None
        if self._is_new:
            self._write()

    def _write(self) -> None:
        if self.folder:
            try:
                self.folder.mkdir(parents=True, exist_ok=True)
                write_text(self.folder / SWEEP, json.dumps(self.manifest, indent=2) + "\n")
            except OSError as error:
                raise InputError(f"cannot write to {self.folder}: {error.strerror}") from None

    def finished(self, number: int, study: Study) -> Results | None:
        """The run's results, if an earlier job has completed just this run."""
        from dsmd_mpi.store.results import load

        if not (self.folder and self.study.resume) or str(number) in self.manifest["stale"]:
            return None
        with suppress(InputError):
            stored, plain = load(self.folder / str(number)), study.as_json()
            names = [
                x for x in {*study.given(), *stored.config["given"]} if not OPTIONS[x].operational
            ]
            if stored.complete and all(stored.config.get(x) == plain[x] for x in names):
                return stored
        return None

    def note(self, number: int, results: Results | None, failure: str | None) -> None:
        before = json.dumps(self.manifest)
        if failure is not None:
            self.sweep.failures[number] = self.manifest["failures"][str(number)] = failure
        else:
            self.manifest["stale"] = [x for x in self.manifest["stale"] if x != str(number)]
        self.sweep.runs += [results] if results else []
        if json.dumps(self.manifest) != before:
            self._write()

    def close(self) -> None:
        if self.folder and not self._is_new and self.sweep.runs:
            self._write()


def _run_one(team: "Team", ranks: int, study: Study, inputs: Inputs, stop: StopRequest) -> Any:
    """Collective. On rank 0: the results, and the error that has ended the run, if any."""
    from dsmd_mpi.analysis.publish import publish
    from dsmd_mpi.engine.driver import run_study
    from dsmd_mpi.runtime.team import Team

    comm: Any = team.comm.Split(int(team.rank >= ranks), team.rank)
    results: Any = None
    ending: DsmdError | None = None
    with ExitStack() as held:
        held.callback(comm.Free)
        try:
            if team.rank < ranks:
                outcome = run_study(Team(comm), study, inputs, stop, held)
                results, ending = outcome.results, outcome.stopped
                if outcome.trouble:
                    ending = RunError(outcome.trouble)
                elif team.is_root and not ending:
                    publish(results, outcome.folder, draw=False, quiet=True)
        except DsmdError as error:
            ending = error
    team.await_root()
    return results, ending


def run_all(
    team: "Team",
    call: Call,
    options: Config,
    vary: Mapping[str, list],
    stop: StopRequest,
    warn: Callable[[str], object],
) -> Sweep:
    """Collective. Only rank 0 gets the runs, and the warnings."""
    from dsmd_mpi.analysis import verdict

    runs = _planned(team, call, options, vary)
    first = team.broadcast(
        replace(Study(), **{x: getattr(call(runs[0].options)[0], x) for x in JOB_OPTIONS})
    )
    ledger = team.on_root(lambda: _Ledger(call(runs[0].options)[0], runs, call, vary))
    stale = team.broadcast(ledger.manifest["stale"] if team.is_root else [])
    for number, run in enumerate(runs):
        own: Config = {"quiet": True, "no_report": True}
        if first.output is not None:
            replaces = str(number) in stale
            own["output"] = os.path.join(first.output, str(number))
            own |= {
                "resume": first.resume and not replaces,
                "overwrite": replaces or first.overwrite,
            }
        study, inputs = call(run.options | own)
        results, ending = team.on_root(partial(_Ledger.finished, ledger, number, study)), None
        is_done = team.broadcast(results is not None)
        if not is_done:
            results, ending = _run_one(team, run.ranks, study, inputs, stop)
        is_stopped = isinstance(ending, Stopped)
        with team.together():
            if team.is_root:
                title = f"run {number} ({run.name})"
                ledger.note(
                    number, results, f"{run.name}: {ending}" if ending and not is_stopped else None
                )
                if ending and not is_stopped:
                    warn(f"{title} has failed: {ending}")
                elif results and not ending:
                    if not first.quiet:
                        say(f"{title} {'was' if is_done else 'is'} complete")
                    for message in verdict.warnings(results):
                        warn(f"{title}: {message}")
        if team.max(int(is_stopped or (stop.signal > 0 and number + 1 < len(runs)))):
            way = "; --resume goes on from there" if first.output else ""
            stopped = Stopped(
                f"the sweep was stopped at run {number}, of 0 to {len(runs) - 1}{way}"
            )
            stopped.result = ledger.sweep if team.is_root else None
            raise team.shared(stopped)
    with team.together():
        if team.is_root:
            ledger.close()
            if not ledger.sweep.runs:
                raise RunError(f"every run has failed, the first with {ledger.sweep.failures[0]}")
    return ledger.sweep if team.is_root else Sweep([])


def sweep(
    oracle: Callable[..., ArrayLike] | None = None,
    *,
    vary: Mapping[str, Iterable[Any]],
    **arguments: Any,
) -> Sweep | None:
    """`solve`, once for each combination of some options' values. All ranks call this together.

    Args:
        oracle: As for `solve`.
        vary: The values of each option. A run with fewer agents than ranks uses fewer ranks.
        arguments: The others of `solve`. With `output`, each run gets a numbered folder below it.

    Returns:
        The runs on rank 0, and None elsewhere. One that fails gets a warning, and is listed in
        `failures`.

    Example:
        >>> found = sweep(lambda w: w - 1, dim=1, vary={"agents": [2, 3]}, quiet=True)
        >>> found.summary().agents.tolist()
        [2, 3]
    """
    from dsmd_mpi.analysis.publish import publish_sweep

    everyone, stop = arguments.pop("comm", None) or world.start(), StopRequest()
    start, base = arguments.pop("start", None), arguments.pop("study", None)
    names = "cost", "batched", "data", "optimum", "callback", "problem", "proximal", "measure"
    given = Inputs(oracle, **{x: arguments.pop(x) for x in names if x in arguments})
    messages: list[str] = []

    def call(options: Config) -> tuple[Study, Inputs]:
        own = given._replace(data=None) if "data" in options else given
        return api.call_of(own, start, base, options)

    with ExitStack() as held:
        team = api.meet(everyone, arguments.get("stall_timeout", (base or Study).stall_timeout))
        held.enter_context(reworded(for_python))
        held.callback(team.comm.Free)
        held.callback(stop.release)
        with team.together():
            values = varying.checked(vary)
            study = call(arguments | varying.combinations(values)[0])[0]
        try:
            found = run_all(team, call, arguments, values, stop, messages.append)
        except Stopped as stopped:
            if study.output is not None:
                raise
            interrupt = KeyboardInterrupt()
            interrupt.result = stopped.result  # type: ignore[attr-defined]
            raise interrupt from None
        team.on_root(lambda: publish_sweep(found, study.output, not study.no_report, study.quiet))
    for message in messages:
        warnings.warn(for_python(message), ConvergenceWarning, stacklevel=2)
    return found if everyone.rank == 0 else None


def run_command(team: "Team", options: Config, stop: StopRequest) -> Sweep:
    vary, inputs = options.pop("vary"), Inputs() if team.is_root else Inputs(warn=str)
    with team.together():
        vary = varying.checked(vary)
    return run_all(
        team,
        lambda own: (Study.of(own), inputs),
        options,
        vary,
        stop,
        partial(show, kind="warning"),
    )
