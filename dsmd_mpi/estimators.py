"""scikit-learn estimators with the defaults of `fit`. Under mpirun each rank brings its rows."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dsmd_mpi import api
from dsmd_mpi.objectives.rows.losses import loss_of
from dsmd_mpi.objectives.rows.matrix import DenseRows, Rows
from dsmd_mpi.readers.datasets import sparse_in_memory
from dsmd_mpi.runtime import world

try:
    from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
    from sklearn.utils.metaestimators import available_if
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import _check_sample_weight, check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        'the estimators need scikit-learn 1.6 or later: pip install ".[sklearn]" in a clone, or '
        "pip install -U scikit-learn"
    ) from error

_ARRAYS: dict[str, Any] = {"accept_sparse": "csr", "dtype": np.float64}


class _Linear(BaseEstimator):
    """What both estimators share."""

    def __init__(
        self,
        loss: Any = None,
        l2: float | None = None,
        l1: float | None = None,
        fit_intercept: bool = True,
        standardize: bool | None = None,
        tolerance: float | None = None,
        options: dict[str, Any] | None = None,
    ) -> None:
        self.loss, self.l2, self.l1, self.fit_intercept = loss, l2, l1, fit_intercept
        self.standardize, self.tolerance, self.options = standardize, tolerance, options

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _targets(self, y: np.ndarray, weights: np.ndarray | None, comm: Any) -> np.ndarray:
        """Collective."""
        return y

    def _checked(self, x: ArrayLike, y: ArrayLike, weights: ArrayLike | None) -> tuple:
        x, y = validate_data(self, x, y, y_numeric=not isinstance(self, Classifier), **_ARRAYS)
        if isinstance(self, Classifier):
            check_classification_targets(y)
        return x, y, None if weights is None else _check_sample_weight(weights, x)

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> "_Linear":
        """Every rank calls this together, with its own rows, and all get the same model."""
        options = {"quiet": True, "no_report": True, **(self.options or {})}
        comm, fault = options.get("comm") or world.start(), None
        try:
            x, targets, weights = self._checked(X, y, sample_weight)
        except (ValueError, TypeError) as error:
            fault = error
        # One rank's bad rows must not leave the others waiting.
        if any(faults := comm.allgather(fault is not None)):
            raise fault or ValueError(f"the rows of rank {faults.index(True)} cannot be used")
        y = self._targets(targets, weights, comm)
        own = {name: getattr(self, name) for name in ("l2", "l1", "standardize", "tolerance")}
        own |= {"loss": self._loss(), "free_intercept": self.fit_intercept, "defaults": "fit"}
        if not self.fit_intercept and self.standardize is None:
            own["standardize"] = False  # centring would bring a constant back
        result = api.solve(data=(x, y) if weights is None else (x, y, weights), **own | options)
        self.model_, self.w_ = result.model, result.w
        self.certified_, self.gap_ = result.certified, result.gap
        assert self.model_ is not None
        self.coef_, self.intercept_ = self.model_.in_raw_units(self.w_)
        if not isinstance(self, Classifier):
            self.coef_, self.intercept_ = self.coef_[0], self.intercept_[0]
        return self

    def _loss(self) -> Any:
        return self.loss or ("logistic" if isinstance(self, Classifier) else "squared")

    def _outputs(self, x: Any) -> np.ndarray:
        check_is_fitted(self)
        x = validate_data(self, x, reset=False, **_ARRAYS)
        rows: Rows = sparse_in_memory("X", x) if hasattr(x, "tocsr") else DenseRows(x)
        assert self.model_ is not None
        return self.model_.outputs(self.w_, rows)


class Classifier(ClassifierMixin, _Linear):
    """A linear classifier. With more than two labels it fits one model against the rest for each.

    Args:
        loss: "logistic", which is the default, "hinge", or a `Loss` that classifies.
        l2, l1, standardize, tolerance: As for `fit`, whose defaults None stands for.
        fit_intercept: Whether the model has a free intercept.
        options: Any other arguments of `solve`, such as `graph` or `comm`.

    Example:
        >>> x, y = np.arange(20.0)[:, None], ["low"] * 10 + ["high"] * 10
        >>> Classifier().fit(x, y).predict([[2], [17]]).tolist()
        ['low', 'high']
    """

    def _targets(self, y: np.ndarray, weights: np.ndarray | None, comm: Any) -> np.ndarray:
        own = np.unique(y if weights is None else y[weights > 0])
        self.classes_ = np.unique(np.concatenate(comm.allgather(own)))
        if len(self.classes_) == 1:
            raise ValueError("a classifier needs rows of two labels, but these have one class")
        return np.searchsorted(self.classes_, y).astype(float)

    def decision_function(self, X: ArrayLike) -> np.ndarray:
        outputs = self._outputs(X)
        return outputs[0] if len(outputs) == 1 else outputs.T

    def predict(self, X: ArrayLike) -> np.ndarray:
        outputs = self._outputs(X)
        return self.classes_[self.model_.decide(outputs)]  # type: ignore[union-attr]

    @available_if(lambda self: loss_of(self._loss()).link == "logit")
    def predict_proba(self, X: ArrayLike) -> np.ndarray:
        outputs = self._outputs(X)
        return self.model_.probabilities(outputs).T  # type: ignore[union-attr]


class Regressor(RegressorMixin, _Linear):
    """A linear or Poisson regression.

    Args:
        loss: "squared", which is the default, "absolute", "poisson", or a `Loss`.
        l2, l1, standardize, tolerance: As for `fit`, whose defaults None stands for.
        fit_intercept: Whether the model has a free intercept.
        options: Any other arguments of `solve`, such as `graph` or `comm`.

    Example:
        >>> x = np.arange(20.0)[:, None]
        >>> Regressor(l2=0).fit(x, 100 + 2 * x[:, 0]).predict([[50]]).round(6).tolist()
        [200.0]
    """

    def predict(self, X: ArrayLike) -> np.ndarray:
        outputs = self._outputs(X)
        return self.model_.decide(outputs)  # type: ignore[union-attr]
