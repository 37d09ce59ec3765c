"""One made-up contact trace in every form, and its weight matrices by the slot rule."""

import networkx as nx
import numpy as np
import pandas as pd

import dense

AGENTS, SLOT, ORIGIN = 6, 10, 1_700_000_000
INSTANTS = "t i j", "i j t", "header", "dates", "frame", "array", "graphs"
WINDOWS = "i j s e", "windows", "events", "plan", "frame of windows"


def drawn(seed, count=150, span=1500):
    """Rows of i, j, start and end. The first starts at 0."""
    rng = np.random.default_rng(seed)
    i, starts = rng.integers(AGENTS, size=count), np.sort(rng.integers(span, size=count))
    j, starts = (i + rng.integers(1, AGENTS, count)) % AGENTS, starts - starts[0]
    return np.column_stack([i, j, starts, starts + rng.choice([0, 3, 10, 25], count)])


def slots(rows, form, keeps_empty=False):
    """Each slot's links, one slot and one contact at a time."""
    found = []
    for k in range(rows[:, 3].max() // SLOT + 1):
        low, high, links = k * SLOT, (k + 1) * SLOT, set()
        for i, j, start, end in rows.tolist():
            is_instant = form in INSTANTS or start == end
            if low <= start < high if is_instant else start < high and end > low:
                links.add((i, j) if form == "plan" else (min(i, j), max(i, j)))
        found.append(sorted(links))
    while not found[-1]:
        found.pop()
    return [links for links in found if links or keeps_empty]


def matrices(rows, form, keeps_empty=False, mixing="active"):
    cycle = slots(rows, form, keeps_empty)
    weights = dense.push if form == "plan" else dense.metropolis
    everyone = sorted({link for links in cycle for link in links})
    found = []
    for links in cycle:
        counted = everyone if mixing == "base" and form != "plan" else links
        active = [link in links for link in counted]
        found.append(weights(AGENTS, counted, active) if links else np.eye(AGENTS))
    return found


def options(rows, form, folder):
    """For `solve`."""
    if form.startswith("frame"):
        frame = pd.DataFrame(rows, columns=["source", "target", "start", "end"])
        instants = frame.drop(columns="end").rename(columns={"start": "time"})
        return {"graph": frame if form in WINDOWS else instants, "slot": SLOT}
    if form in ("array", "graphs"):
        graphs = [nx.compose(nx.empty_graph(AGENTS), nx.Graph(x)) for x in slots(rows, form, True)]
        return {
            "graph": graphs if form == "graphs" else np.array(list(map(nx.to_numpy_array, graphs)))
        }
    header, line = {
        "t i j": ("", lambda i, j, s, e: f"{ORIGIN + s}\t{i + 100}\t{j + 100}\tPC\tMP"),
        "i j t": ("# a comment", lambda i, j, s, e: f"{i} {j} {s}"),
        "header": ("b;when;a", lambda i, j, s, e: f"n{i};{s},0;n{j}"),
        "dates": (
            "from,to,time",
            lambda i, j, s, e: f"{i},{j},{pd.Timestamp(ORIGIN + s, unit='s')}",
        ),
        "i j s e": ("", lambda i, j, s, e: f"{i + 1} {j + 1} {s} {e}"),
        "windows": ("start,end,u,v", lambda i, j, s, e: f"{s},{e},{i},{j}"),
        "events": (
            "0 C M1 0 1 500",
            lambda i, j, s, e: f"{s}.00 CONN {i} {j} up\n{e}.00 CONN {j} {i} down",
        ),
        "plan": ("m production 10", lambda i, j, s, e: f"a contact +{s} +{e} {i + 1} {j + 1} 100"),
    }[form]
    path = folder / "trace.txt"
    path.write_text("\n".join([header, *(line(*row) for row in rows.tolist())]) + "\n")
    return {"graph": path, "slot": f"{SLOT}s"}


def expected(method, a, b, cycle, rounds):
    each = [cycle[t % len(cycle)] for t in range(rounds)]
    return dense.simulate(method, a, b, False, each, np.zeros((rounds, *b.shape)))
