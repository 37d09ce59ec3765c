"""A run continues a checkpoint only if it has the same identity."""

from pathlib import Path

import numpy as np

from dsmd_mpi.core.errors import Changed, some
from dsmd_mpi.core.presence import Presence
from dsmd_mpi.engine.setup import Job
from dsmd_mpi.store.identity import Identity, differences, identity_of
from dsmd_mpi.store.run import RunData
from dsmd_mpi.study.config import OPTIONS, Study, as_words
from dsmd_mpi.study.options import flag

#: A resume may change these. A finished run then goes on, or is judged again.
MAY_EXTEND = (
    *("iterations", "tolerance", "absolute_tolerance", "record_every", "gradient_bound"),
    *("test", "test rows"),
)
#: Files may move. What they hold is compared by checksum.
MAY_CHANGE = (*MAY_EXTEND, "data", "graph", "positions", "present", "encoding", "decimal", "header")
#: An optimum may move by 1e-6 of each coordinate, and by 1e-7 of the farthest that w was from it.
SAME_OPTIMUM = 1e-6


def _stored_identity(stored: RunData) -> Identity:
    """An option that is newer than the stored run had its default then."""
    return Study(standardize=False).as_json() | identity_of(stored)


def _has_other_optimum(job: Job, stored: RunData) -> bool:
    """By its value at the last record, as a solver may not repeat its last digits."""
    scenario = next(iter(stored.scenarios.values()))
    is_given = job.inputs.optimum is not None or identity_of(stored).get("optimum")
    problem, error = job.loop.lanes[0].problem, stored.trace().error
    if not is_given or scenario.optimum is None or problem.optimum is None or error is None:
        return False
    last = int(stored.trace().iteration[-1])
    optimum_at = problem.optimum_at if callable(job.inputs.optimum) else None
    optimum = optimum_at(last) if optimum_at else problem.optimum
    now = job.source.to_users_origin(np.asarray(optimum))
    if now.shape != scenario.optimum.shape:
        return True
    way = np.sqrt(np.nanmax(error))
    slack = SAME_OPTIMUM * (np.minimum(np.abs(now), way) + way / 10) + 1e-12 * np.abs(now)
    return bool(np.any(np.abs(now - scenario.optimum) > slack))


def _other_presence(job: Job, stored: RunData) -> list[str]:
    """In the rounds that both runs plan."""
    if job.presence is None or stored.stays is None:
        was = "not given" if stored.stays is None else "given"
        return (
            [] if job.presence is None and stored.stays is None else [f"--present was {was} before"]
        )
    last = min(job.options.iterations, stored.config["iterations"])
    before = Presence.of_stays(stored.stays, stored.network["agents"], last)
    if not (found := before.first_difference(job.presence.until(last))):
        return []
    t, agent = found
    was = "present" if before.at(t)[agent] else "absent"
    return [f"--present has changed: agent {agent} was {was} in round {t:,}, and now is not"]


def _changed_inputs(job: Job, stored: RunData, agents: list[int]) -> list[str]:
    """In words, the likeliest cause first. `agents` are those with other data."""
    before, now = _stored_identity(stored), job.identity
    methods = f"{some(before['imported'])} and are now {some(now['imported'])}"
    causes = {
        "imported": f"the methods were {methods}",
        "the leaves of start": "start has other names or shapes, or has them in another order",
        "start": "start differs from the one before",
        "network": f"the graph's links or weights differ from those of {stored.network['name']}",
        "agents' data": f"the data of agent {some(agents)} have changed",
        "has_error": f"optimum was {'given' if before['has_error'] else 'not given'} before",
        "has_objective": f"cost was {'given' if before['has_objective'] else 'not given'} before",
        "moves": f"the costs {'moved' if before.get('moves') else 'did not move'} before",
    }
    names = differences(before, now) + (["agents' data"] if agents else [])
    if found := [words for name, words in causes.items() if name in names]:
        return found
    if "steps" in before and before["steps"] != job.steps_checksum(stored.rounds):
        return ["the function given as step had other values in the rounds that are done"]
    return ["optimum differs from the one before"] if _has_other_optimum(job, stored) else []


def require_same_study(job: Job, stored: RunData, checksums: np.ndarray | None, path: Path) -> None:
    """On rank 0. Only a checkpoint has the `checksums` of each agent's data."""
    before, now, agents = _stored_identity(stored), job.identity, []
    if checksums is not None and len(checksums) == len(job.checksums):
        agents = np.flatnonzero((checksums[:, None] != job.checksums).all(axis=1)).tolist()
    names = differences(before, now)
    # A default may follow from the data, and then it is the data that have changed.
    asked = {*job.resolved.given, *stored.config.get("given", OPTIONS)} if agents else OPTIONS
    changes = [
        f"{flag(name)} was {as_words(before[name])} and is now {as_words(now[name])}"
        for name in names
        if name in OPTIONS and name in asked and name not in MAY_CHANGE
    ]
    changes = changes or _other_presence(job, stored) or _changed_inputs(job, stored, agents)[:1]
    if not changes and checksums is None and "costs" in names:
        changes.append("the data have changed")
    if stored.rounds > job.options.iterations:
        changes.append(f"--iterations {now['iterations']} is less than the {stored.rounds} done")
    if changes:
        raise Changed(f"cannot resume from {path}: {'; '.join(changes)}")


def is_extended(job: Job, stored: RunData) -> bool:
    """On rank 0: whether the job asks more of a run than its stored results have."""
    return any(name in MAY_EXTEND for name in differences(_stored_identity(stored), job.identity))
