"""How the errors of DSMD and Epoch-DSMD grow with the number of agents, on three graphs."""

import matplotlib.pyplot as plt

import dsmd_mpi

found = dsmd_mpi.sweep(
    vary={
        "agents": [9, 16, 36, 64, 144],
        "graph": ["ring", "grid", "exponential"],
        "seed": range(5),
    },
    method=["dsmd", "epoch-dsmd"],
    set="box",
    noise=0.25,
    links="half",
    realizations=4,
    quiet=True,
)
if found is not None:
    table = found.summary().pivot_table("final_error", "agents", ["method", "graph"])
    print(table.to_string(float_format="{:.1e}".format))
    found.plot(x="agents")
    plt.savefig("network_size.svg")
