"""Logistic regression, fitted by scikit-learn and kept as a list of numbers."""

import warnings
from collections.abc import Sequence

import numpy as np

from decoding.runtime.blas import one_blas_thread
from decoding.runtime.errors import DataError

# An input that is made this much larger is hardly regularised at all.
_TRUST = 10.0
_LARGEST = 1e6


def fit_logistic(
    inputs: np.ndarray, right: np.ndarray, *, strength: float, trusted: Sequence[int] = ()
) -> list[float]:
    """The coefficient of each column, then the intercept.

    Columns are standardised and shrunk towards 0 with the given `strength`, except the `trusted`
    ones. With little data, the model therefore falls back on those.
    """
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import LogisticRegression

    # A column that hardly varies here must not get a huge coefficient for the day that it does.
    mean, spread = inputs.mean(axis=0), np.maximum(inputs.std(axis=0), 0.05)
    spread[list(trusted)] /= _TRUST
    # Two rows of average inputs, one of each class, keep a set without any errors fittable.
    standard = np.vstack([(inputs - mean) / spread, np.zeros((2, len(mean)))])
    model = LogisticRegression(C=1 / strength, solver="newton-cholesky", tol=1e-3)
    with one_blas_thread(), warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # cross-validation judges the result
        model.fit(standard, np.append(right, [True, False]))
    slopes = model.coef_[0] / spread
    return [float(f"{value:.6g}") for value in (*slopes, model.intercept_[0] - slopes @ mean)]


def predict(coefficients: Sequence[float], inputs: np.ndarray) -> np.ndarray:
    """The probability of each row."""
    stored = np.asarray(coefficients, float)
    return 1 / (1 + np.exp(-np.clip(inputs @ stored[:-1] + stored[-1], -30, 30)))


def check_numbers(values: object, count: int, what: str) -> None:
    """Refuse stored data that is not a list of `count` ordinary numbers."""
    if not (
        isinstance(values, list | tuple)
        and len(values) == count
        and all(type(value) in (int, float) and abs(value) <= _LARGEST for value in values)
    ):
        raise DataError(f"damaged parameters: {what} must be {count} numbers")
