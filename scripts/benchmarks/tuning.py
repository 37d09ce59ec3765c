"""Cross-validation against scikit-learn's, on the same standardised rows."""

import time
import warnings

import numpy as np
from sklearn import datasets, linear_model
from sklearn.base import BaseEstimator
from sklearn.preprocessing import scale

from benchmarks import learning
from benchmarks.measure import show
from dsmd_mpi.estimators import Classifier, Regressor


def _made_up(rows: int, dim: int, labels: bool) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(0)
    x = rng.normal(size=(rows, dim)) + rng.normal(size=(rows, 1))
    y = x[:, :10] @ rng.normal(size=10) + 2 * rng.normal(size=rows)
    return x, y > 0 if labels else y


def _timed(model: BaseEstimator, x: np.ndarray, y: np.ndarray, seed: int) -> tuple[float, float]:
    """The seconds for a fit on two thirds of the rows, and the score on the rest."""
    held, trained = np.split(np.random.default_rng(seed).permutation(len(y)), [len(y) // 3])
    rows, started = x[trained], time.perf_counter()
    model.fit(rows, y[trained])
    return time.perf_counter() - started, model.score(x[held], y[held])


def cross_validation(repeats: int) -> None:
    """l2="cv" and l1="cv" against RidgeCV, LassoCV and LogisticRegressionCV with their defaults."""
    warnings.simplefilter("ignore")
    numbers = {"diabetes": datasets.load_diabetes(return_X_y=True)}
    numbers |= {f"{n} × {d}": _made_up(n, d, False) for n, d in ((30_000, 100), (600, 300))}
    labels = {"breast cancer": datasets.load_breast_cancer(return_X_y=True)}
    labels |= {f"{n} × {d}": _made_up(n, d, True) for n, d in ((30_000, 100), (600, 300))}
    if learning.ROWS_FILE:
        x, y = datasets.load_svmlight_file(learning.ROWS_FILE)
        labels["--rows"] = x.toarray(), y
    for ours, theirs, sets, most in (
        (Regressor(l2="cv"), linear_model.RidgeCV(), numbers, None),
        (Regressor(l1="cv"), linear_model.LassoCV(), numbers, 1.5),
        (Classifier(l2="cv"), linear_model.LogisticRegressionCV(), labels, 1.5),
    ):
        for name, (x, y) in sets.items():
            x, title = scale(x), f"{type(theirs).__name__}, {name}"
            found = [[_timed(m, x, y, k) for m in (ours, theirs)] for k in range(repeats + 1)]
            seconds, scores = np.transpose(found)
            show(
                f"{title}: ours / their {np.median(seconds[1]):.2f} s",
                (seconds[0] / seconds[1])[1:],
                most,
            )
            own, other = scores.mean(axis=1)
            print(f"    mean held-out score: ours {own:.4f}, theirs {other:.4f}")
