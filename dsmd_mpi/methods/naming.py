"""Names the built-in methods that could stand in for one that is refused."""

from dsmd_mpi.methods import METHODS


def such_as(**needs: object) -> str:
    """The names of the methods with these needs, as "a, b or c"."""
    *others, last = (
        name
        for name, method in METHODS.items()
        if all(getattr(method.needs, need) == value for need, value in needs.items())
    )
    return f"{', '.join(others)} or {last}" if others else last


def advised_for(topic: str) -> str:
    """The names of the methods whose `advice` has this key."""
    return " or ".join(name for name, method in METHODS.items() if topic in method.advice)
