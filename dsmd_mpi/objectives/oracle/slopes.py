"""Whether a slope outlasts the epochs, which shows a run that is stuck however little it moves.

Near an optimum the agents' mean subgradient over an epoch fades, or is held back by the set. Beside
a steep kink it jumps about across the kink, and hides a small part along it that never changes.
"""

import numpy as np

from dsmd_mpi.core.arrays import Array
from dsmd_mpi.geometry.sets import ConvexSet

#: The epochs that are compared. At least three of them take no part in finding the slope.
EPOCHS, WITNESSES = 6, 3
#: A slope under this share of the subgradients' size may be their rounding.
FAINTEST = 1e-11
#: It counts only if the set lets w follow it for this share of its way so far.
ROOM = 0.03


def persistence(domain: ConvexSet, w: Array, way: float, slopes: Array, size: float) -> float:
    """1 if some part of `slopes` (epoch, coordinate) is the same in all; 0 if it varies by itself.

    The newest epochs, which come first, show the directions of the jumps and what is left beside
    them. The older ones then test whether that was there before.
    """
    largest = float(np.linalg.norm(slopes[0]))
    if not (way > 0 and largest > 0 and slopes[-1].any() and np.isfinite(slopes).all()):
        return 0.0
    step = ROOM * way / largest
    free, best = (w - domain.project(w - step * slopes)) / step, 0.0
    for jumps in range(EPOCHS - WITNESSES):
        across = np.linalg.qr((free[1 : 1 + jumps] - free[0]).T)[0]
        rest = free[0] - across @ (free[0] @ across)
        length = float(np.linalg.norm(rest))
        if length <= FAINTEST * max(size, largest * np.abs(w).max() / way):
            break
        if np.linalg.norm(domain.project(w - way / length * rest) - w) > ROOM * way:
            best = max(best, 1 - np.abs(free[1 + jumps :] @ rest / length**2 - 1).max())
    return float(best)
