"""Each rank's rows, and the learning problem on them."""

import math
from functools import cached_property, partial

import numpy as np

from dsmd_mpi.core.arrays import Array, Indices, checksum, squared_norms
from dsmd_mpi.core.errors import InputError
from dsmd_mpi.geometry.sets import ConvexSet
from dsmd_mpi.objectives.base import Batch
from dsmd_mpi.objectives.rows.blending import MOST_COEFFICIENTS, Blender
from dsmd_mpi.objectives.rows.certificate import Certificate
from dsmd_mpi.objectives.rows.learning import Learning
from dsmd_mpi.objectives.rows.local_step import LocalStep
from dsmd_mpi.objectives.rows.losses import LOSSES
from dsmd_mpi.objectives.rows.matrix import DenseRows, stacked
from dsmd_mpi.objectives.rows.metric import DiagonalMetric, Metric, WholeMetric
from dsmd_mpi.problems import dealing
from dsmd_mpi.problems.base import Attempt, Problem, Source
from dsmd_mpi.problems.evidence import Evidence
from dsmd_mpi.problems.rows import features, scoring
from dsmd_mpi.problems.rows.evidence import CANDIDATES, Best, Gaps
from dsmd_mpi.problems.rows.preparing import Prepared, prepare
from dsmd_mpi.readers.datasets import Dataset
from dsmd_mpi.store.model import Model
from dsmd_mpi.store.records import TOLERANCE, Trace

#: The most features for which the metric is whole. A step on a sparse row then costs d times more.
WHOLE_DENSE, WHOLE_SPARSE = 1024, 512


class Examples(Source):
    model: Model
    counts: Indices

    def load(self) -> None:
        team, study = self.team, self.study
        self.loss = LOSSES[study.loss]
        parts, self.model, self.reading = self._prepared()
        self.checksums = [part.rows.checksum() ^ checksum(self._signs(part.y)) for part in parts]
        if study.standardize:
            parts = features.standardize(team, parts, study.agent_count, self.model)
        self.rows = stacked([part.rows for part in parts])
        if study.intercept:
            self.rows = self.rows.with_ones()
        self.y = self._signs(np.concatenate([part.y for part in parts]))
        self.counts = np.array([part.rows.count for part in parts])
        self.dim, self._total_rows = self.rows.dim, int(team.sum(self.counts.sum()))
        dealing.require_dim(team, study, self.dim - study.intercept)
        self._certificates: dict[str, Certificate] = {}
        self._test = team.on_root(lambda: scoring.read_test(study, self.inputs.test, self.model))

    def _prepared(self) -> Prepared:
        team, study, m = self.team, self.study, self.study.agent_count
        if self.inputs.private(study.data):
            return prepare(
                team, dealing.read_private(team, study, self.inputs, self.agents), m, study
            )
        found: list[Prepared] = []

        def read() -> Dataset:
            found.append(
                prepare(team.alone(), [dealing.read_file(study, str(study.data))], 1, study)
            )
            return found[0].parts.pop()

        parts = dealing.deal(team, read, m, self.agents)
        return team.broadcast(found)[0]._replace(parts=parts)

    def _signs(self, y: np.ndarray) -> Array:
        """(model, row): the value to predict, or ±1."""
        if not self.loss.classifies:
            return y[None]
        count = self.model.count
        return np.where(y == (np.arange(count)[:, None] if count > 1 else [[1]]), 1.0, -1.0)

    def scratch(self, batch: Batch) -> float:
        sampled = math.prod(batch.shape[:2]) * self.study.batch * (self.rows.row_cost + 6)
        return 8.0 * (sampled + 3 * batch.shape[1] * self.rows.count)

    def pose(self, domain: ConvexSet, start: Array, batch: Batch) -> Problem:
        team, study, m = self.team, self.study, self.study.agent_count
        data = self.rows, self.y, self.counts, m / self._total_rows
        objective = Learning(*data, self.loss, study.l2, study.batch, batch, study.l1)
        # Losses are never negative, so (mλ/2)‖w*‖² ≤ F(w*) ≤ F(start).
        losses = np.array([objective.losses_at(start, model) for model in range(batch.models)])
        rest = self.total(losses.T).max() + m * study.l1 * np.abs(start).sum()
        radius = math.sqrt(2 * rest / (m * study.l2) + squared_norms(start))
        with team.together():
            if not math.isfinite(radius + self.rows.squared_norms().sum()):
                raise InputError("the loss at the start point overflows: rescale the data")
            held = domain.bounded_by(radius or 1.0)
            bounds = objective.gradient_bounds(float(held.farthest(np.zeros(self.dim))))
        smoothness = objective.smoothness()
        self._certificates[domain.name] = Certificate(objective, domain, self._total_rows)
        return Problem(
            domain.name,
            held,
            objective,
            curvature=study.l2,
            mean_curvature=study.l2,
            entropic_factor=1 / self.dim,
            smoothness=None if smoothness is None else float(team.max(smoothness.max())),
            gradient_bound=float(team.max(bounds.max())),
            random=["subgradient"],
            offers={
                "gradient": lambda: objective.whole_gradient,
                "proximal": self._without_step(domain) or partial(self._step, objective, domain),
            },
        )

    def _without_step(self, domain: ConvexSet) -> str | None:
        if not domain.has_proximal:
            return "knows only the built-in sets"
        if any(self.study.noise):
            return "reads its rows exactly, and has no subgradient to add --noise to"
        return None

    def _step(self, objective: Learning, domain: ConvexSet) -> LocalStep:
        step = LocalStep(objective, self._metric, domain)
        if (start := self.inputs.start) is not None:
            step.warm_start(domain.project(start.reshape(self.models, -1))[objective.models])
        return step

    def evidence(self, attempts: list[Attempt]) -> list[Evidence]:
        """The methods on one set share their bounds."""
        sets, shape = list(self._certificates), (len(self._certificates), self.models)
        self.memory["lower_bounds"] = bounds = np.zeros(shape)
        steps = any(isinstance(x.method.setting.local_step, LocalStep) for x in attempts)
        if steps and self.team.is_root and self.models * self.dim <= MOST_COEFFICIENTS:
            self.memory["duals"] = np.zeros(shape + Blender.history_shape(CANDIDATES, self.dim))
        duals = self.memory.get("duals", [None] * len(sets))
        best = {name: Best(bounds[k], duals[k]) for k, name in enumerate(sets)}
        tolerance = self.study.tolerance or TOLERANCE
        return [
            Gaps(self.team, x, self._certificates[x.problem.name], best[x.problem.name], tolerance)
            for x in attempts
        ]

    @cached_property
    def _metric(self) -> Metric:
        """M = XᵀX/N + λI, with the same bits on any rank count."""
        ends = self.counts.cumsum()
        spans = list(zip((ends - self.counts).tolist(), ends.tolist(), strict=True))
        rows, l2 = self.rows, self.study.l2
        squares = self.total(np.array([rows.column_squares(*span) for span in spans]))
        diagonal = squares / self._total_rows + l2
        if self.dim > (WHOLE_DENSE if isinstance(rows, DenseRows) else WHOLE_SPARSE):
            return DiagonalMetric(diagonal)
        scales, unit = np.sqrt(diagonal), 2.0**-61
        shares = np.zeros((self.dim, self.dim), np.int64)  # no correlation exceeds 1
        for span in spans:
            gram = sum(x.T @ x for x in (piece / scales for piece in rows.pieces(*span)))
            shares += np.rint(gram / (self._total_rows * unit)).astype(np.int64)
        return WholeMetric(self.team.sum(shares) * unit + np.diag(l2 / diagonal), scales)

    def conclude(self, trace: Trace | None, w: Array, evidence: Evidence) -> None:
        own = scoring.Training(self.rows, self.y, self.counts, self.agents)
        scores = scoring.score(self.team, self.model, w, own, self._test)
        if trace is not None:
            trace.scores = scores
