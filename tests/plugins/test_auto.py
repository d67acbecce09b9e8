import numpy as np
import pytest

import mfcore
from tests.support import gap, simulate


def samples(count=4, **design):
    return [
        mfcore.create("design", design).sample(np.random.default_rng(seed)) for seed in range(count)
    ]


@pytest.mark.parametrize(
    "shape", [(20, 20, 20), (200, 10, 10), (50, 8, 9, 10), (100, 40), (30, 60, 60)]
)
def test_pure_noise_gets_a_warning(shape):
    with pytest.warns(mfcore.IdentificationWarning, match="no factor structure"):
        model = mfcore.fit(np.random.default_rng(0).standard_normal(shape) + 3, max_iter=5000)
    assert set(model.ranks) == {1}


@pytest.mark.parametrize(
    "design",
    [
        {"name": "heavy"},
        {"name": "heavy", "tails": "wild_cells"},
        {"name": "heavy", "ranks": (1, 4), "cell_mean": 1e4},
        {"name": "gaussian", "noise_spread": 0.6},
    ],
    ids=str,
)
def test_it_beats_least_squares_on_hard_noise(design):
    errors = []
    for sample in samples(8, **design):
        model = mfcore.fit(sample.values)
        assert model.ranks == sample.ranks
        plain = mfcore.fit(sample.values, "hooi", ranks=sample.ranks, center=True, sweeps=10)
        errors.append([gap(each.loadings, sample.loadings) for each in (model, plain)])
    ours, theirs = np.mean(errors, axis=0)
    assert ours < 0.7 * theirs


def test_a_huge_period_moves_neither_the_centre_nor_the_loadings():
    values, truth, signal = simulate()
    values[7] = 1e9 * np.random.default_rng(1).standard_normal((12, 10))
    model = mfcore.fit(values)
    assert model.weights.argmin() == 7
    assert gap(model.loadings, truth) < 0.05
    assert np.abs(np.delete(model.common() - signal, 7, axis=0)).max() < 1


def test_a_weak_factor_beside_a_strong_one():
    values = (
        30 * simulate((100, 15, 15), (1, 1), noise=0)[0]
        + simulate((100, 15, 15), (1, 1), noise=0.5, seed=1)[0]
    )
    assert mfcore.select_ranks(values).ranks == (2, 2)
    assert mfcore.select_ranks(values, "eigenvalue_ratio").ranks == (1, 1)


@pytest.mark.parametrize(
    ("shape", "ranks"), [((12, 8, 8), (2, 3)), ((60, 5, 5), (3, 3)), ((200, 3, 3), (1, 1))]
)
def test_the_tail_of_a_short_spectrum_is_not_taken_for_factors(shape, ranks):
    chosen = {
        mfcore.select_ranks(simulate(shape, ranks, 0.02, seed)[0]).ranks for seed in range(25)
    }
    assert chosen == {ranks}


@pytest.mark.parametrize("shape", [(100, 2, 30), (100, 30, 2)])
def test_a_mode_can_have_full_rank(shape):
    assert mfcore.select_ranks(simulate(shape, (2, 2), noise=0.2)[0]).ranks == (2, 2)


def test_storm_days_are_the_outliers_of_the_shipped_data():
    model = mfcore.fit(mfcore.datasets.flights())
    assert {"2013-02-08", "2013-02-09"} < {
        model.labels.time[at] for at in model.weights.argsort()[:8]
    }
