"""The gap of a method's answer, from the best lower bound that any method has given so far."""

from typing import NamedTuple

import numpy as np

from dsmd_mpi.core.arrays import Array
from dsmd_mpi.methods.needs import needs_of
from dsmd_mpi.objectives.rows.blending import Blender
from dsmd_mpi.objectives.rows.certificate import Certificate
from dsmd_mpi.objectives.rows.local_step import LocalStep
from dsmd_mpi.problems.base import Attempt
from dsmd_mpi.problems.evidence import Evidence, Finding, Moment, Record, Summing, summed
from dsmd_mpi.runtime.team import Team

#: The duals of a record: those that fit the answer, a step's own, and their recent mean.
CANDIDATES = 3


class Terms(NamedTuple):
    """(level, candidate, term), as `Certificate.terms` gives them."""

    terms: Array


class Best(NamedTuple):
    """Rank 0's memory of one set."""

    #: For each model.
    bounds: Array
    #: For each model, the terms to blend; None where that would cost too much.
    history: Array | None


class Gaps(Evidence):
    measures = True

    def __init__(
        self, team: Team, attempt: Attempt, certificate: Certificate, best: Best, tolerance: float
    ) -> None:
        self._team, self._certificate, self._best = team, certificate, best
        self._batch, self._tolerance = certificate.learning.batch, tolerance
        step = attempt.method.setting.local_step
        self._step = step if isinstance(step, LocalStep) else None
        self._blender = Blender() if self._step and best.history is not None else None
        self.stops = needs_of(type(attempt.method)).rests

    def candidates(self, estimate: Array) -> list[Array]:
        """Where the ℓ1 term makes the optimum 0, some agents hit 0 and the rest only near it."""
        if not (self._step and self._step.makes_zeros):
            return [estimate]
        return [
            np.where(self._team.max((estimate == 0).any(axis=0).astype(np.int8)), 0.0, estimate)
        ]

    def keep(self) -> list[Array]:
        """A method that rests is measured at once, and in lock step."""
        duals = [self._step.alpha, self._step.mean_alpha] if self._step else []
        return duals if self.stops else [alpha.copy() for alpha in duals]

    def measure(self, moment: Moment) -> Summing[Array]:
        """Any duals give a bound, so those of the first realization will do."""
        certificate, batch, (mean,) = self._certificate, self._batch, moment.means
        terms = np.zeros((batch.levels, 1 + len(moment.kept), batch.dim + 1))
        for level, own in enumerate(terms):
            w, model = mean[level], level % batch.models
            own[0] = certificate.terms_at(w, model)
            for place, alpha in enumerate(moment.kept, 1):
                own[place] = certificate.terms(alpha[level], w, model)
        return (yield from summed(Terms(terms))).terms

    def learn(self, finding: Finding) -> None:
        certificate, (bounds, history) = self._certificate, self._best
        for level, terms in enumerate(finding.measured):
            model = level % self._batch.models
            if self._blender and history is not None:
                bound = self._blender.bound(certificate, history[model], terms, finding.mean[level])
            else:
                bound = max(map(certificate.bound, terms))
            bounds[model] = max(bounds[model], bound)

    def judge(self, finding: Finding, level: int) -> Record:
        models = slice(level * self._batch.models, (level + 1) * self._batch.models)
        points = self._batch.split(finding.mean)[:, models]
        return {"gap": self._certificate.gap(points, finding.values[models], self._best.bounds)}

    def settles(self, record: Record) -> bool:
        return self.stops and bool(np.asarray(record["gap"]) <= self._tolerance)
