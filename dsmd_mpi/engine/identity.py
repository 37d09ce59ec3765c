"""The part of a run's identity that its call shows. `Job.identity` adds what is read."""

from dsmd_mpi.interfaces.inputs import Inputs
from dsmd_mpi.methods.loading import load_method, names_code
from dsmd_mpi.store.identity import Identity
from dsmd_mpi.study.config import OPTIONS, Study
from dsmd_mpi.study.fingerprint import describe


def identity_of_call(study: Study, inputs: Inputs) -> Identity:
    found = {name: x for name, x in study.as_json().items() if not OPTIONS[name].operational}
    for name in "oracle", "cost", "optimum", "problem", "proximal":
        found[name] = getattr(inputs, name) is not None
    found["private data"] = inputs.given
    if inputs.tree:
        found["the leaves of start"] = inputs.tree.leaves()
    found["start"] = inputs.start_checksum()
    # Round 1 may have nobody present, and so no optimum.
    may_lack_one = study.present is not None and callable(inputs.optimum)
    found["the value of optimum"] = None if may_lack_one else inputs.optimum_checksum()
    found["whether optimum moves"] = callable(inputs.optimum)
    found["a warm start"] = inputs.warm is not None
    methods = [load_method(item) for item in study.method or () if names_code(item)]
    found["imported"] = [f"{method.name}: {describe(method)}" for method in methods]
    if inputs.labels:
        found["labels"] = dict(inputs.labels)
    return found | {"variants": dict(inputs.variants or {})}
