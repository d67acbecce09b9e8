"""``sum_h O_h O_h'`` for every mode, where ``O_h`` is a product of periods h apart."""

import numpy as np

from mfcore import Array, Panel, linalg


def inner_moments(panel: Panel, lags: int) -> list[Array]:
    """TIPUP: ``O_h = sum_t Y_(t-h) Y_t' / (T - h)``, with ``Y_t`` the unfolded period."""
    panel.require_periods(lags + 2, f"lags={lags}")
    by_mode = zip(*[panel.lagged_grams(lag) for lag in range(1, lags + 1)], strict=True)
    return [np.sum([moment @ moment.T for moment in moments], axis=0) for moments in by_mode]


def outer_moments(panel: Panel, lags: int) -> list[Array]:
    """TOPUP: ``O_h = sum_t Y_(t-h) (x) Y_t / (T - h)``, unfolded along its first index.

    It is formed only if it is smaller than the ``T x T`` inner products, which give the same sum.
    """
    panel.require_periods(lags + 2, f"lags={lags}")
    n_periods = panel.n_periods
    if panel.n_cells < n_periods:
        flat = panel.flattened()
        outer = np.concatenate([flat.lagged_grams(lag)[0].T for lag in range(1, lags + 1)])
        return [
            linalg.mode_gram(outer.reshape(-1, *panel.dims), mode) for mode in range(panel.n_modes)
        ]
    products = panel.inner_products()
    pair_weights = np.zeros_like(products)
    for lag in range(1, lags + 1):
        pair_weights[:-lag, :-lag] += products[lag:, lag:] / (n_periods - lag) ** 2
    return panel.pair_grams(pair_weights)
