"""Running a fitted autoregression forward."""

from collections.abc import Sequence

import numpy as np

from mfcore import Array, FactorForecast


def run_forward(
    series: Array, constant: Array, coefficients: Sequence[Array], covariance: Array, steps: int
) -> FactorForecast:
    """Forecast ``x_t = c + sum_j A_j x_(t-j) + e_t``, with the responses to unit shocks."""
    values, vectors = np.linalg.eigh(covariance)
    path, responses = (
        list(series[len(series) - len(coefficients) :]),
        [vectors * np.sqrt(np.maximum(values, 0))],
    )
    with np.errstate(over="ignore", invalid="ignore"):
        for step in range(steps):
            path.append(
                constant + sum(matrix @ path[-lag] for lag, matrix in enumerate(coefficients, 1))
            )
            terms = [
                matrix @ responses[-lag] for lag, matrix in enumerate(coefficients[: step + 1], 1)
            ]
            responses.append(sum(terms, np.zeros_like(covariance)))
    return FactorForecast(np.array(path[-steps:]), np.array(responses[:steps]))
