"""The verdict on a model that was learnt from rows."""

import numpy as np

from dsmd_mpi.analysis.verdicts.base import Verdict, last


class RowsVerdict(Verdict):
    def certified(self) -> bool | None:
        gap = self.trace.gap
        return None if gap is None else bool(gap[-1] <= self.results.tolerance)

    def excess(self) -> float | None:
        gap, value = last(self.trace.gap), last(self.trace.objective)
        return None if gap is None or value is None else gap * value

    def headline(self) -> str | None:
        if not self.certified():
            return None
        return (
            f"{self.name} is certified after {self.rounds} rounds: its objective is within "
            f"{last(self.trace.gap):.1e} of the optimum, relatively"
        )

    def faults(self) -> list[str]:
        if self.trace.gap is None:
            return ["has no certificate, as its rounds were made by version 0.1", *super().faults()]
        if self.certified():
            return []
        size, value = "its estimate lies outside the set", np.asarray(self.trace.objective)[-1]
        if (gap := last(self.trace.gap)) is not None:
            size = (
                f"its gap is {gap:.2g}, above the tolerance {self.results.tolerance:g}, so its "
                f"objective is {value:.7g} and the optimum may be as low as "
                f"{max(0, value * (1 - gap)):.7g}"
            )
        return [f"is not certified after {self.rounds} rounds: {size}", *super().faults()]

    def ways(self) -> list[str]:
        untuned = self.name == "primal-dual"
        return [
            *["--method primal-dual, which needs no tuning"] * (not untuned),
            *["--standardize"] * (not self.config["standardize"]),
            *self.denser_graph(),
            *["a larger --l2"] * untuned,
        ]

    def remarks(self) -> list[str]:
        scores = self.trace.scores
        if scores and scores.wants_intercept and (last(self.trace.gap) or 1) < 0.05:
            return ["the model has no constant term, and would clearly gain from --intercept"]
        return []
