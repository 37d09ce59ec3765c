"""The Python interface: one call on every rank."""

import math
import os
import warnings
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from dsmd_mpi.core.arrays import Array, Indices, Mask, block_edges
from dsmd_mpi.core.errors import ConvergenceWarning, InputError, OptionWarning, RunError, counted
from dsmd_mpi.core.guard import called
from dsmd_mpi.core.notes import reworded, texts
from dsmd_mpi.core.trees import is_container
from dsmd_mpi.geometry.sets import Box
from dsmd_mpi.interfaces.inputs import Handover, Inputs, Progress
from dsmd_mpi.interfaces.starts import Start, as_start
from dsmd_mpi.kinds.models.maths.problem import LocalProblem, Name
from dsmd_mpi.runtime import crash, world
from dsmd_mpi.runtime.signals import StopRequest
from dsmd_mpi.store.run import Config, RunData
from dsmd_mpi.store.traces import Status, require_free_name
from dsmd_mpi.study.config import Study, for_python
from dsmd_mpi.study.signature import with_options

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from mpi4py import MPI

    from dsmd_mpi.analysis.results import Results
    from dsmd_mpi.engine.driver import Outcome
    from dsmd_mpi.kinds.tables.data.model import Model
    from dsmd_mpi.runtime.team import Team


@dataclass(frozen=True)
class Result:
    """What `solve` returns on every rank.

    Args:
        solutions: The answer of each (scenario, method). `w` is the first, and the other fields
            say how far it can be trusted.

    Example:
        >>> result = solve(lambda w, agent: w - agent, dim=1, agents=3, quiet=True)
        >>> result.w.round(3), result.warnings
        (array([1.]), ())
    """

    #: For each (scenario, method): the estimate, averaged over realizations and those present.
    solutions: dict[tuple[str, str], Array]
    #: For each (scenario, method): this rank's estimates (agent, realization, coordinate).
    estimates: dict[tuple[str, str], Array]
    #: The agents on this rank.
    agents: Indices
    #: The traces and all agents' estimates, on rank 0. None on the other ranks.
    results: "Results | None"
    #: For rows of data and agents' own models: a bound on the objective's relative distance from
    #: the optimum. And whether that, with any `violation`, or an oracle's `excess`, is within the
    #: tolerance.
    gap: float | None = None
    certified: bool | None = None
    #: The mean squared distance of the agents' estimates from `w`.
    disagreement: float | None = None
    #: For an own oracle: the distance that `w` moved over about the last half of the run.
    movement: float | None = None
    #: The text of each `OptionWarning` and `ConvergenceWarning`.
    warnings: tuple[str, ...] = ()
    #: A proved bound on (F(w) − F*)/m, in the cost's own units; None where there is no proof.
    excess: float | None = None
    #: The objective at `w`: the sum of the agents' for their own models, and else F/m.
    objective: float | None = None
    #: For agents' own models: the largest relative violation of a constraint between agents, and
    #: each coupling constraint's dual value.
    violation: float | None = None
    #: With names it is a dictionary, which has the names that this rank's agents use.
    prices: "tuple[Array, ...] | dict[Name, Array]" = ()
    #: For rows of data: how they became features, so that `model.predict(w, rows)` works anywhere.
    model: "Model | None" = None
    #: For agents' own models with names: the shared values that this rank's agents use.
    shared: "dict[Name, Array]" = field(default_factory=dict)
    #: What `start=` needs to go on from this run.
    handover: Handover | None = field(default=None, compare=False)
    #: For each (scenario, method): "diverged", "infeasible", "unbounded", "certified", "doubtful"
    #: or "unproved".
    statuses: dict[tuple[str, str], Status] = field(default_factory=dict)

    #: For each (scenario, method): the method's attributes, for this rank's agents.
    states: dict[tuple[str, str], Any] = field(default_factory=dict, compare=False)
    #: Whether each of this rank's agents is present at the end.
    present: Mask | None = None

    @property
    def state(self) -> dict[str, Any]:
        """The attributes of the method that gives `w`, for this rank's agents."""
        return self.states[self._first]

    @property
    def _first(self) -> tuple[str, str]:
        """The first method that did not diverge."""
        return next(key for key in self.solutions if self.statuses.get(key) != "diverged")

    @property
    def status(self) -> Status:
        """How the run of the method that gives `w` has ended."""
        return self.statuses.get(self._first, "unproved")

    @property
    def w(self) -> Array:
        """The solution of the first method in the first scenario.

        After standardising, as `fit` does, it is in standardised units, and
        `model.in_raw_units(w)` gives the coefficients and intercepts of the raw columns.
        """
        return self.solutions[self._first]

    def _facts(self) -> dict[str, str]:
        w = _given_start(self.w).start if not isinstance(self.w, np.ndarray) else self.w
        found = {}
        if w is not None and w.size:
            found["w"] = np.array2string(w, precision=5, threshold=10).replace("\n", "")
        for name in "certified", "objective", "gap", "excess", "violation":
            if (value := getattr(self, name)) is not None:
                found[name] = str(value) if isinstance(value, bool) else f"{value:.6g}"
        return found

    def __repr__(self) -> str:
        parts = [f"{name}={text}" for name, text in self._facts().items()]
        if self.warnings:
            parts.append(counted(len(self.warnings), "warning"))
        return f"<Result of {self._first[1]}: {', '.join(parts)}>"

    def _repr_html_(self) -> str:
        """What a notebook shows."""
        from dsmd_mpi.analysis.notebook import as_html

        return as_html(self._facts(), self.warnings, self.results)

    def plot(
        self,
        y: str | None = None,
        x: str = "iteration",
        ax: "Axes | None" = None,
        scenario: str | None = None,
        **others: Any,
    ) -> "Axes | None":
        """`Results.plot` on rank 0. The other ranks have no traces, and get None."""
        return self.results.plot(y, x, ax, scenario, **others) if self.results else None


@with_options
def solve(
    oracle: Callable[..., ArrayLike] | None = None,
    *,
    data: object = None,
    cost: Callable[..., float] | None = None,
    batched: bool = False,
    optimum: object = None,
    study: Study | None = None,
    comm: "MPI.Intracomm | None" = None,
    start: object = None,
    callback: Callable[[Progress], object] | None = None,
    problem: "LocalProblem | Callable[[int], LocalProblem] | None" = None,
    proximal: Callable[..., ArrayLike] | None = None,
    measure: dict[str, Callable[..., float]] | None = None,
    **options: object,
) -> Result:
    """Minimise Σ_i F_i(w) over a set. Every rank of `comm` calls this together.

    Args:
        oracle: `oracle(w)` returns a noisy subgradient of this agent's F_i. It is also given
            `data`, `agent` and `rng` (a seeded NumPy generator) if it has parameters of those
            names, and the round if it has a parameter `t` with no default. It needs `dim` or
            `start`. Without it, `loss` names the cost.
        data: This rank's private data, or a function from an agent's number to its data.
            Without an oracle: `(X, y)`, a data frame, `(a, b)` for the sensor loss, or one or
            more paths as for --data.
        cost: `cost(w)` returns F_i(w), so that the objective can be recorded.
        batched: The oracle takes and returns one row for each realization, which is faster.
        optimum: w*, if it is known, so that the error can be recorded. It may be a function of t.
        study: Options to start from.
        comm: The ranks that take part. By default, all.
        start: The start point, the same on all ranks. An oracle's w takes its shape, and is
            complex if it is. By default, the point where the mirror map is least. An earlier
            `Result` is a warm start: the run goes on from its answer, duals and steps. Nested
            dictionaries, lists, tuples, named tuples or data classes of arrays give w that
            structure. A function from an agent's number to a point gives each its own start.
        callback: `callback(progress)` is called on every rank at each record, with
            `progress.round` and `progress.w`. True from any rank ends the run. It skips the
            extra records of `record_every`; `measure` is called at those too.
        problem: This rank's `LocalProblem`, or a function from an agent's number to its own.
        proximal: In place of an oracle: `proximal(v, r)` returns argmin F_i(x) + (r/2)‖x − v‖².
            It may name `agent` and `data`, and needs `dim` or `start`.

        measure: Functions by name. Each is called on rank 0 at every record, with each
            realization's mean estimate, and with the round if it has a parameter `t` with no
            default. Its mean becomes a series, and `<name>_sem` has the standard error.

    Options:
        These are the command's flags, with `_` for `-`. `set`, `mirror`, `step`, `links`, `method`
        and `graph` also take objects. Files are written only if `output` is given.

        {options}

    Raises:
        InputError, RunError, Stopped: on every rank alike.

    Warns:
        ConvergenceWarning: on every rank alike, and shown by rank 0, if `w` may be poor.
        OptionWarning: likewise, for an option that has no effect.

    Example:
        >>> result = solve(lambda w: 2 * (w - 3), dim=1, set="box", quiet=True)
        >>> round(float(result.w[0]), 2)
        1.0
    """
    everyone = world.start() if comm is None else comm

    given = Inputs(
        oracle=oracle,
        cost=cost,
        batched=batched,
        data=data,
        optimum=optimum,
        callback=callback,
        problem=problem,
        proximal=proximal,
        measure=measure,
    )
    return solve_on(everyone, given, start, study, options, StopRequest())


def call_of(
    given: Inputs, start: object, study: Study | None, options: Config, comm: "MPI.Intracomm"
) -> tuple[Study, Inputs]:
    """What the arguments of `solve` ask for."""
    options, own_functions = dict(options), given.oracle is not None or given.proximal is not None
    if not own_functions and names_files(given.data):
        options["data"], given = given.data, given._replace(data=None)
    test = None if names_files(options.get("test")) else options.pop("test", None)
    if not own_functions and (given.cost is not None or given.batched):
        raise InputError("cost and batched go with an oracle")
    if given.oracle is not None and not callable(given.oracle):
        raise InputError("the oracle must be a function; pass a Study as study=")
    study = Study.of((vars(study) if study else {}) | options)
    if given.callback is not None and not callable(given.callback):
        raise InputError("callback must be a function")
    _require_measures(given.measure)
    inputs = _with_start(given, start, study, comm)
    if any(isinstance(x, Box) and x.is_nested for x in study.set or ()):
        tree = inputs.records or inputs.tree
        study = replace(
            study, set=[x.laid_out(tree) if isinstance(x, Box) else x for x in study.set]
        )
    return study, inputs._replace(test=test, warn=_warn_of_option)


def solve_on(
    everyone: "MPI.Intracomm",
    given: Inputs,
    start: object,
    study: Study | None,
    options: Config,
    stop: StopRequest,
) -> Result:
    from dsmd_mpi.engine.driver import run_study
    from dsmd_mpi.kinds.catalogue import KINDS

    with ExitStack() as held:
        team = meet(everyone, options.get("stall_timeout", (study or Study).stall_timeout))
        held.enter_context(reworded(for_python))
        held.callback(team.comm.Free)
        held.callback(stop.release)
        with team.together():
            study, inputs = call_of(given, start, study, options, everyone)
        if everyone.rank > 0:
            for category in OptionWarning, ConvergenceWarning:
                warnings.filterwarnings("ignore", category=category, append=True)
        outcome = run_study(team, KINDS, study, inputs, stop, held)
        result = _result(team, outcome)
        if outcome.stopped and study.output is not None:
            outcome.stopped.result = result
            raise outcome.stopped
    if study.output is None and (outcome.stopped or stop.signal):
        raise interruption(result)
    if outcome.trouble:
        error = RunError(f"{for_python(outcome.trouble)}. The answer is this error's `result`")
        error.result = result
        raise team.shared(error)
    # The warnings about the options come first, and have been given already.
    for message in result.warnings[len(texts(outcome.job.messages, "warning")) :]:
        warnings.warn(message, ConvergenceWarning, stacklevel=3)
    return result


def interruption(result: object) -> KeyboardInterrupt:
    """Ctrl-C, with the answer so far as its `result`."""
    error = KeyboardInterrupt()
    error.result = result  # type: ignore[attr-defined]
    return error


def _warn_of_option(message: str) -> None:
    warnings.warn(for_python(message), OptionWarning, stacklevel=6)


def _require_measures(measure: object) -> None:
    if measure is None:
        return
    if not isinstance(measure, Mapping) or not all(map(callable, measure.values())):
        raise InputError("measure must be a dictionary from names to functions of w")
    for name in measure:
        require_free_name(name, "measure")


def _given_start(start: object) -> Start:
    if isinstance(start, RunData):
        start = start.solution()
    if isinstance(start, Result):
        is_empty = isinstance(start.w, np.ndarray) and not start.w.size
        start = None if is_empty else start.w
    return Start() if start is None else as_start(start)


def _with_start(given: Inputs, start: object, study: Study, comm: "MPI.Intracomm") -> Inputs:
    if not callable(start) or is_container(start):
        warm = start.handover if isinstance(start, Result) else None
        return given._replace(**_given_start(start)._asdict(), warm=warm)
    if given.problem is not None:
        raise InputError("with problem, start must be one point, and not a function of the agent")
    # The function may know only this rank's agents.
    rank, ranks = comm.rank, comm.size
    agents = study.agents or (len(study.data) if isinstance(study.data, tuple) else ranks)
    agent = min(int(block_edges(agents, min(agents, ranks))[min(rank, agents)]), agents - 1)
    first = as_start(called(start, agent), f"the start of agent {agent}")
    return given._replace(
        **first._replace(start=np.zeros_like(first.start))._asdict(), start_of=start
    )


def names_files(data: object) -> bool:
    items = data if isinstance(data, list | tuple) and data else [data]
    return all(isinstance(item, str | os.PathLike) for item in items)


def meet(everyone: "MPI.Intracomm", patience: object) -> "Team":
    """A team on a new communicator, which keeps our messages apart from the caller's."""
    from dsmd_mpi.runtime.team import Team, wait

    comm, request = everyone.Idup()
    seconds = patience if isinstance(patience, int | float) and patience > 0 else math.inf
    # Later ranks wait longer, so that the first one's message is the only one.
    if not wait(request, seconds + min(everyone.rank, 3) * 1.5):
        crash.abort(
            f"rank {everyone.rank} waited {seconds:g} s (stall_timeout) in solve, but another "
            "rank has left or never called it"
        )
    return Team(comm)


def _publish(outcome: "Outcome") -> Result:
    """On rank 0: the results, and what all ranks' `Result`s have in common."""
    from dsmd_mpi.analysis import publish, verdict
    from dsmd_mpi.analysis.results import Results

    study, results = outcome.job.study, Results.of(outcome.results)
    first = results.trace()
    if not outcome.stopped:
        publish.publish(results, outcome.folder, not study.no_report, study.quiet)
    # A nested w travels flat, as only each rank's own classes can rebuild it.
    shape = outcome.job.source.shape
    return Result(
        {
            (scenario, method): results.trace(method, scenario).mean_estimate()
            if shape and shape.tree
            else results.solution(method, scenario)
            for scenario, method in outcome.recorder.traces.keys
        },
        {},
        np.zeros(0, np.intp),
        results,
        gap=verdict.gap_of(first),
        certified=verdict.certified(results, first),
        excess=verdict.excess_of(results, first),
        objective=verdict.objective_of(first),
        violation=verdict.last(first.violation),
        # A rank must not learn the prices of names that it does not use.
        prices=()
        if outcome.job.source.named
        else tuple(np.array(x.price) for x in first.resources or ()),
        model=results.model,
        statuses={
            (scenario, method): verdict.status(results, results.trace(method, scenario), method)
            for scenario, method in outcome.recorder.traces.keys
        },
        disagreement=float(first.disagreement[-1]),
        movement=None if first.movement is None else float(first.movement[-1]),
        warnings=tuple(
            map(for_python, (*texts(outcome.job.messages, "warning"), *verdict.warnings(results)))
        ),
    )


def _result(team: "Team", outcome: "Outcome") -> Result:
    from dsmd_mpi.engine import warm_start
    from dsmd_mpi.engine.state import plain_state

    on_root = team.on_root(lambda: _publish(outcome))
    common = team.broadcast(on_root and replace(on_root, results=None))
    estimates, shape = outcome.recorder.estimates(), outcome.job.source.shape
    estimates = {key: outcome.job.source.to_users_origin(own) for key, own in estimates.items()}
    if shape is not None:
        estimates = {key: shape.for_user(own) for key, own in estimates.items()}
    agents = outcome.job.loop.batch.agents
    source, lanes = outcome.job.source, outcome.job.loop.lanes
    points: dict[str, Array] = {}
    for key, (index, _) in outcome.recorder.traces.keys.items():
        if not lanes[index].divergence:
            w = common.solutions[key]
            points.setdefault(
                lanes[index].problem.name, shape.shaped(w) if shape and shape.tree else w
            )
    if shape and shape.tree:
        solutions = {key: shape.for_user(w.copy()) for key, w in common.solutions.items()}
        common = replace(common, solutions=solutions)
    states = {
        key: plain_state(lanes[index]) for key, (index, _) in outcome.recorder.traces.keys.items()
    }
    with team.together():
        handover = warm_start.handover(source, lanes, points)
    if source.named is not None:
        common = replace(common, shared=source.named[0], prices=source.named[1])
    return replace(
        common,
        handover=handover,
        estimates=estimates,
        agents=agents,
        results=on_root.results if team.is_root else None,
        states=states,
        present=source.attendance.here.copy(),
    )
