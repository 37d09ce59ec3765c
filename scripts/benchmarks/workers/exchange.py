"""A whole round against a bare neighbour collective."""

from benchmarks.measure import BOX
from benchmarks.workers.timing import ROUNDS, bare, ours, reply, request, side_by_side

runs = {"bare": (bare(500), ROUNDS), "ours": (ours(**BOX), ROUNDS)}
reply(side_by_side(runs, request()["repeats"]))
