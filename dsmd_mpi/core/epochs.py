"""The paper's epochs of 4, 8, 16, … rounds, and the rounds that a run records."""

from functools import cache

#: The paper's T_1.
FIRST_EPOCH = 4
#: Enough for a smooth curve on a logarithmic axis.
RECORDS_PER_DOUBLING = 4


def epoch_ends(rounds: int) -> list[int]:
    """4, 12, 28, 60, … up to `rounds`."""
    epochs = (rounds // FIRST_EPOCH + 1).bit_length() - 1
    return [FIRST_EPOCH * (2**k - 1) for k in range(1, epochs + 1)]


def ends_an_epoch(t: int) -> bool:
    return t > 0 and not (t + FIRST_EPOCH) & (t + FIRST_EPOCH - 1)


def record_rounds(last: int) -> list[int]:
    """The rounds up to `last` that every run records, however long it goes on."""
    steps = range(last.bit_length() * RECORDS_PER_DOUBLING)
    rounds = {round(2 ** (k / RECORDS_PER_DOUBLING)) for k in steps} | set(epoch_ends(last))
    # A power of two lies just after an epoch's end and would add nothing.
    return sorted(t for t in rounds if t <= last and (t < 32 or t & (t - 1)))


@cache
def next_record(after: int) -> int:
    """The first round after this one that every run records."""
    return next(t for t in record_rounds(2 * after + 4) if t > after)
