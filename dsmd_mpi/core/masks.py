"""What hides an agent's cost: r·w + c for each link, with opposite signs at the two ends.

The masks of all agents add up to 0, so the optimum stays (Gade and Vaidya, 2016).
"""

from typing import NamedTuple

import numpy as np

from dsmd_mpi.core.arrays import Array, Indices

#: No normal number that is made from 52 random bits is larger.
LARGEST_NORMAL = 8.6
#: c has 100 times the deviation that r·w has over the length of the blur. A recorded cost then adds
#: under 2% to the precision of a guess, for an agent within 10 blurs of the point.
CONSTANT_FACTOR = 100.0
#: An answer that the masks' rounding leaves nine digits is good, however near it is to the start.
DIGITS = 1e-9


class Masks(NamedTuple):
    """Of one rank's agents."""

    #: S, for each coordinate.
    deviations: Array
    #: (agent, r or c, coordinate): a standard normal number for each link, added up with its sign.
    secrets: Array
    #: For each end of a link: the place of its agent here, and the number of the other one.
    ends: tuple[Indices, Indices]

    def links(self, without: Indices | None = None) -> Indices:
        """(agent): its links, leaving out those to these agents."""
        here, there = self.ends
        kept = here if without is None else here[~np.isin(there, without)]
        return np.bincount(kept, minlength=len(self.secrets))

    @property
    def slopes(self) -> Array:
        """(agent, coordinate)"""
        return self.deviations * self.secrets[:, 0]

    def constants(self, lengths: Array | float) -> Array:
        """(agent, coordinate), for a blur of these lengths in w."""
        return CONSTANT_FACTOR * self.deviations * lengths * self.secrets[:, 1]

    @property
    def sizes(self) -> Array:
        """(agent): a public bound on a row of `secrets`. Times 2⁻⁴⁸, it bounds its rounding too."""
        links = self.links()
        return LARGEST_NORMAL * links * (1 + links / 32)

    @property
    def norm(self) -> float:
        return float(np.linalg.norm(self.deviations))
