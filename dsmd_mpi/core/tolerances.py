"""What counts as certified."""

import math
from typing import NamedTuple

#: The gap that counts as certified, unless --tolerance names another.
TOLERANCE = 1e-4


class Tolerances(NamedTuple):
    """On the gap, and on the excess in the cost's own units."""

    relative: float = TOLERANCE
    absolute: float = 0.0

    def gap(self, excess: float, objective: float, accuracy: float = 0.0) -> float:
        """The excess as a share of the objective, with no floor but two.

        They are the absolute tolerance, and the `accuracy` of an objective that cannot be told from
        0. An excess of that size has a gap of just the tolerance.
        """
        if not 0 < excess < math.inf:
            return excess
        floor = max(self.absolute, accuracy if abs(objective) <= accuracy else 0.0)
        size = max(abs(objective), floor / self.relative)
        return excess / size if size else math.inf
