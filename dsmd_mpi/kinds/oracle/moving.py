"""The regret, under costs or agents that change from round to round."""

from typing import Any, NamedTuple

import numpy as np

from dsmd_mpi.core.arrays import Array
from dsmd_mpi.core.guard import or_nan
from dsmd_mpi.core.samples import averaged
from dsmd_mpi.core.state import declared
from dsmd_mpi.core.summing import Summing, summed_one
from dsmd_mpi.interfaces.evidence import PooledRecord, Record, StateAtRecord
from dsmd_mpi.interfaces.source import MethodOnProblem
from dsmd_mpi.kinds.oracle.excess import Excess
from dsmd_mpi.kinds.oracle.travels import Travels
from dsmd_mpi.runtime.team import Team
from dsmd_mpi.store.traces import series_entries

#: Batch 8 to 256 rounds' iterates into one sum over the agents, aiming at 4 MiB.
FEWEST_ROUNDS, MOST_ROUNDS, BACKLOG_BYTES = 8, 256, 2**22


class Start(NamedTuple):
    """The agents' iterates at the start of a round."""

    t: int
    w: Array


class Regret(Travels):
    """Σ_s (F_s(w̄_s) − F_s(w*_s))/m, or the same at each agent's own w_s, over those present.

    Each agent adds up the terms of its own cost, some rounds late.
    """

    state = declared("regrets")

    def __init__(self, team: Team, by_agent: bool, pair: MethodOnProblem, *others: Any) -> None:
        """The `others` are those of the next class."""
        super().__init__(pair, *others)
        self._team, self._problem, self._agents = team, pair.problem, pair.method.setting.agents
        batch = self.oracle.batch
        self._by_agent = by_agent
        #: (agent, repeat), or (agent whose cost it is, agent whose iterate is scored, repeat).
        self.regrets = np.zeros(batch.shape[:2])
        holds = -(-self._agents // team.size)
        if by_agent:
            self.regrets = np.zeros((len(batch.agents), self._agents, batch.shape[1]))
            holds = self._agents
        self._backlog: list[Start] = []
        each = 8 * holds * batch.shape[1] * batch.dim
        self._room = min(MOST_ROUNDS, max(FEWEST_ROUNDS, BACKLOG_BYTES // each))

    def before_round(self, t: int) -> None:
        w = np.zeros(self.oracle.batch.shape)
        with self._team.holding_errors():
            w[...] = self.method.w
        self._backlog.append(Start(t, w))
        if len(self._backlog) == self._room:
            self._catch_up()

    def prepare(self, t: int, regular: bool) -> None:
        super().prepare(t, regular)
        if self._backlog:
            self._catch_up()

    def _catch_up(self) -> None:
        starts, self._backlog = self._backlog, []
        attendance, rounds = self.oracle.attendance, np.array([x.t for x in starts])
        own, presence = np.stack([x.w for x in starts], axis=1), attendance.presence
        if self._by_agent:
            scored = self._team.of_all_agents(self.oracle.agents, own, self._agents)
        else:
            own[~presence.during(rounds, self.oracle.agents).T] = 0.0
            counts = np.array([presence.count(t) for t in rounds])[:, None, None]
            scored = self._team.sum_over_agents(own, self._agents)[None] / counts
        with self._team.holding_errors():
            for (t, w), points in zip(starts, scored.swapaxes(0, 1), strict=True):
                if presence.count(t):
                    self._add(t, w.shape, points[presence.at(t)] if self._by_agent else points)

    def _add(self, t: int, shape: tuple[int, ...], points: Array) -> None:
        """Round t's terms. An absent agent's iterate gets the mean score of those present."""
        problem, presence = self._problem, self.oracle.attendance.presence
        best = problem.optimum_at(t) if problem.optimum_at else problem.optimum
        least = self.oracle.values(np.broadcast_to(np.asarray(best), (shape[0], 1, shape[2])), t)
        if not np.isfinite(points).all():
            return
        terms = np.empty((shape[0], *points.shape[:2]))
        for place, point in enumerate(points):
            terms[:, place] = or_nan(self.oracle.values, np.broadcast_to(point, shape), t) - least
        if self._by_agent:
            scores, terms = terms, terms.mean(axis=1, keepdims=True).repeat(self._agents, axis=1)
            terms[:, presence.at(t)] = scores
        share = self._agents / presence.count(t)
        self.regrets = self.regrets + share * terms.reshape(self.regrets.shape)

    def keep(self) -> object:
        return super().keep(), self.regrets.sum(axis=0)

    def measure(self, now: StateAtRecord) -> Summing[object]:
        means, regrets = now.kept
        drift = yield from super().measure(now._replace(kept=means))
        return drift, (yield from summed_one(regrets))

    def learn(self, finding: PooledRecord) -> None:
        super().learn(finding._replace(measured=finding.measured[0]))

    def judge(self, finding: PooledRecord, level: int) -> Record:
        drift, regrets = finding.measured
        batch = self.oracle.batch
        each = regrets.reshape(-1, batch.realizations, batch.levels)[..., level] / self._agents
        regret = series_entries("regret", averaged(each, self._by_agent), prefix="")
        return super().judge(finding._replace(measured=drift), level) | regret


class RegretAndExcess(Regret, Excess):
    """For fixed costs whose agents come and go."""
