"""Several exchanges for one step."""

from collections.abc import Sequence

from dsmd_mpi.core.arrays import Array
from dsmd_mpi.network.mixer import Mixer


def gossip(
    exchange: Mixer, sent: list[Array], mixed: list[Array], first: int, roots: Sequence[float]
) -> list[Array]:
    """The exchanges after the first, which has the number `first`. Flows add up over them.

    There is one for each of `roots`: Chebyshev's, or 0 for a plain one.
    """
    count = len(sent)
    for number, root in enumerate(roots, first):
        if number > first:
            sent, flows = mixed[:count], mixed[count:]
            exchange.post(sent, number)
            mixed = exchange.collect()
            for total, earlier in zip(mixed[count:], flows, strict=True):
                total += earlier
        if root:
            mixed[:count] = [(mixed[k] - root * sent[k]) / (1 - root) for k in range(count)]
    return mixed
