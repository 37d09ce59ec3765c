"""python examples/methods/hinge.py [ROUNDS]: does tracking help on the hinge loss?

Needs scikit-learn, for its breast cancer data and for the optimum.
"""

import sys
from functools import partial

import numpy as np
from sklearn.datasets import load_breast_cancer
from sklearn.preprocessing import scale
from sklearn.svm import LinearSVC

import dsmd_mpi

AGENTS, L2 = 40, 0.1
x, y = load_breast_cancer(return_X_y=True)
x = scale(x)
svm = LinearSVC(loss="hinge", C=1 / (L2 * len(y)), fit_intercept=False, tol=1e-10, max_iter=10**7)
optimum = svm.fit(x, y).coef_[0]


def share(order: np.ndarray, agent: int) -> tuple[np.ndarray, np.ndarray]:
    rows = np.array_split(order, AGENTS)[agent]
    return x[rows], y[rows]


for title, order in ("as given", np.arange(len(y))), ("sorted by label", y.argsort(kind="stable")):
    print(f"rows {title}")
    dsmd_mpi.solve(
        data=partial(share, order),
        loss="hinge",
        l2=L2,
        optimum=optimum,
        agents=AGENTS,
        method=["dsmd", "epoch-dsmd", "tracking", "centralized"],
        realizations=5,
        iterations=int(sys.argv[1]) if len(sys.argv) > 1 else 16380,
    )
