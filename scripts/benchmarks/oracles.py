"""A user's own oracle."""

from benchmarks.measure import ask, show, show_microseconds


def own_oracle(repeats: int) -> None:
    """A whole solve with `lambda w: w - b`, against DSMD by hand. All links are active."""
    for ranks, agents, dim, rounds, targets in (
        (2, 2, 10, 16380, (1.5, 3)),
        (2, 2, 100_000, 1020, (1, 2)),
        (1, 40, 10, 4092, (None, None)),
    ):
        for domain in "box", "simplex":
            sizes = {"agents": agents, "dim": dim, "rounds": rounds}
            found = ask("by_hand", ranks, set=domain, repeats=repeats, **sizes)
            title = f"{domain}, {agents} agents on {ranks}, d = {dim:,}"
            show_microseconds(found, **{"by hand": f"{title}: by hand"})
            for method, target in zip(("dsmd", "adaptive"), targets, strict=True):
                ratio = found[method] / found["by hand"]
                show(f"{title}: {method} / by hand", ratio, target if domain == "box" else None)


def warnings(repeats: int) -> None:
    """How often a poor answer gets no warning, and a good one does, on 480 drawn problems."""
    from benchmarks.drawn_oracles import FAR, NEAR, judged

    seeds = range(3000, 3240)  # the rules were made on other seeds
    found = [judged(seed, shifted) for seed in seeds for shifted in (False, True)]
    far = [warned for error, warned in found if error > FAR]
    near = [warned for error, warned in found if error < NEAR]
    show(f"silent, of {len(far)} that are over {FAR:.0%} off", far.count(False), 0.03 * len(far))
    show(f"warned, of {len(near)} that are within {NEAR:.1%}", near.count(True), 0.1 * len(near))
