"""Rounds with and without masks, or the time that masks add to the set-up."""

import time
import warnings

from benchmarks.workers.timing import make_job, ours, reply, request, side_by_side

warnings.simplefilter("ignore")
asked = request()
options = asked["options"] | {"set": "box"}
if options.pop("oracle", False):
    options |= {"oracle": lambda w, agent: w - agent, "sigma_f": 1}


def set_up_seconds(**more: object) -> float:
    started = time.perf_counter()
    make_job(**options | more).loop.exchange.close()
    return time.perf_counter() - started


if "rounds" in asked:
    runs = {"plain": ours(**options), "masked": ours(**options, mask=10)}
    reply(side_by_side({k: (x, asked["rounds"]) for k, x in runs.items()}, asked["repeats"], 2))
else:
    set_up_seconds(mask=10)
    reply({"added": [set_up_seconds(mask=10) - set_up_seconds() for _ in range(asked["repeats"])]})
