"""An oracle under --mask: its cost gains r·(w − start) + c."""

import numpy as np

from dsmd_mpi.core.arrays import Array
from dsmd_mpi.core.facts import MaskFacts
from dsmd_mpi.core.masks import CONSTANT_FACTOR, DIGITS, Masks
from dsmd_mpi.geometry.sets import ROUNDING
from dsmd_mpi.interfaces.source import Source
from dsmd_mpi.kinds.common.custom import Custom


def hide(source: Source, masks: Masks, oracle: Custom, g: Array, precision: float) -> MaskFacts:
    """Collective. `g` (agent, 1, coordinate) are the answers at the start, which it masks too.

    No mask may depend on the set: two different ones from one secret would give it away.
    """
    study, start, m = source.study, source.inputs.start, source.study.agent_count
    anchor = np.zeros(source.dim) if start is None else source.variable.flat(start)
    curvature, far = study.sigma_f or study.smoothness, float(np.linalg.norm(anchor))
    length = masks.norm / curvature if curvature else max(1.0, far)
    constants = masks.constants(length).sum(axis=1) - masks.slopes @ anchor
    oracle.hide(masks.slopes, constants, masks.norm * masks.sizes)
    g += masks.slopes[:, None]
    source.tell_blur("the subgradient", np.ones(len(g)))
    size = masks.norm * float(source.total(masks.sizes)) / m
    drowns = bool(np.linalg.norm(source.total(g)) / m < ROUNDING * size)
    drowns &= ROUNDING * size > DIGITS * far * (curvature or 0.0)
    if drowns:
        source.tell(
            "warning",
            f"the rounding of --mask, up to {ROUNDING * size:.1g}, exceeds the mean subgradient "
            "at the start. Unless the start is the optimum, use a smaller --mask",
        )
    return {
        "cost_rounding": ROUNDING * size * (CONSTANT_FACTOR * length + far),
        "slope_rounding": (ROUNDING + float(source.team.max(precision))) * size,
        "drowns": drowns,
    }
