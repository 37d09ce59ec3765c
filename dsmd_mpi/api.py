"""The Python interface: one call on every rank."""

import math
import os
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from dsmd_mpi.core.arrays import Array, Indices
from dsmd_mpi.core.errors import InputError
from dsmd_mpi.problems.inputs import Inputs
from dsmd_mpi.runtime import crash, world
from dsmd_mpi.runtime.signals import StopRequest
from dsmd_mpi.store.records import Results
from dsmd_mpi.study.config import Study

if TYPE_CHECKING:
    from mpi4py import MPI

    from dsmd_mpi.engine.driver import Outcome
    from dsmd_mpi.runtime.team import Team


@dataclass(frozen=True)
class Result:
    """What `solve` returns on every rank."""

    #: For each (scenario, method): the estimate, averaged over all agents and realizations.
    solutions: dict[tuple[str, str], Array]
    #: For each (scenario, method): this rank's estimates (agent, realization, coordinate).
    estimates: dict[tuple[str, str], Array]
    #: The agents on this rank.
    agents: Indices
    #: The traces and all agents' estimates, on rank 0. None on the other ranks.
    results: Results | None

    @property
    def w(self) -> Array:
        """The solution of the first method in the first scenario."""
        return next(iter(self.solutions.values()))


def solve(
    oracle: Callable[..., ArrayLike] | None = None,
    *,
    data: Any = None,
    cost: Callable[..., float] | None = None,
    batched: bool = False,
    optimum: ArrayLike | None = None,
    study: Study | None = None,
    comm: "MPI.Intracomm | None" = None,
    **options: Any,
) -> Result:
    """Minimise Σ_i F_i(w) over a set. Every rank of `comm` calls this together.

    Args:
        oracle: `oracle(w)` returns a noisy subgradient of this agent's F_i. It is also given
            `data`, `agent` and `rng` (a seeded NumPy generator) if it has parameters of those
            names. It needs the options `dim` and `sigma_f`. Without it, `loss` names the cost.
        data: This rank's private data, or a function from an agent's number to its data.
            Without an oracle: `(X, y)`, `(a, b)` for the sensor loss, or a path as for --data.
        cost: `cost(w)` returns F_i(w), so that the objective can be recorded.
        batched: The oracle takes and returns one row for each realization, which is faster.
        optimum: w*, if it is known, so that the error can be recorded.
        study: Options to start from.
        comm: The ranks that take part. By default, all.
        options: Any field of `Study`: the command's flags with `_` for `-`. `set`, `mirror`,
            `step`, `links`, `method` and `graph` also take objects. Files are written only
            if `output` is given.

    Raises:
        InputError, RunError, Stopped: on every rank alike.

    Example:
        >>> result = solve(lambda w: 2 * (w - 3), dim=1, sigma_f=2, set="box", quiet=True)
        >>> round(float(result.w[0]), 2)
        1.0
    """
    everyone = world.start() if comm is None else comm

    from dsmd_mpi.engine.driver import run_study

    stop = StopRequest()
    with ExitStack() as held:
        team = _meet(everyone, options.get("stall_timeout", (study or Study).stall_timeout))
        held.callback(team.comm.Free)
        held.callback(stop.release)
        with team.together():
            if oracle is None and isinstance(data, str | os.PathLike):
                options["data"], data = data, None
            if oracle is None and (cost is not None or batched):
                raise InputError("cost and batched go with an oracle")
            if oracle is not None and not callable(oracle):
                raise InputError("the oracle must be a function; pass a Study as study=")
            study = Study.of((vars(study) if study else {}) | options)
        inputs = Inputs(oracle, cost, batched, data, optimum)
        outcome = run_study(team, study, inputs, stop, held)
        team.on_root(lambda: _publish(outcome))
        return _result(team, outcome)


def _meet(everyone: "MPI.Intracomm", patience: Any) -> "Team":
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


def _publish(outcome: "Outcome") -> None:
    from dsmd_mpi.analysis.publish import publish

    study, folder = outcome.job.study, outcome.folder
    publish(outcome.results, folder, not study.no_report, study.quiet)


def _result(team: "Team", outcome: "Outcome") -> Result:
    loop, results = outcome.job.loop, outcome.results
    estimates = outcome.recorder.estimates()
    solutions = {key: results.solution(key[1], key[0]) for key in estimates if team.is_root}
    return Result(team.broadcast(solutions), estimates, loop.batch.agents, results)
