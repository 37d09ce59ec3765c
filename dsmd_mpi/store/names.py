"""The names in an output folder."""

import re
from urllib.parse import quote

RESULTS, CHECKPOINT = "results.h5", "checkpoint.h5"
SUMMARY, REPORT, FIGURES, MODEL = "summary.json", "report.html", "figures", "model.csv"
ESTIMATE, SWEEP = "estimate.csv", "sweep.json"
_RESERVED = ("optimum", "coordinate", "state")


def safe_name(name: str) -> str:
    """A user's name as one HDF5 or file name: never a path, and never one of ours."""
    escaped = re.sub(r"[/\\%\x00-\x1f]|^\.", lambda found: f"%{ord(found[0]):02X}", name)
    return f"%{ord(name[0]):02X}{quote(name[1:])}" if name in _RESERVED else escaped
