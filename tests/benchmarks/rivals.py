"""Other packages' fits, and a bare NumPy one. Each returns its loadings."""

import numpy as np
from mavats.alphaPCA import estimate_alpha_PCA
from tensorly.decomposition import parafac, partial_tucker


def tucker(values, ranks, init):
    modes = list(range(1, values.ndim))
    return partial_tucker(values, rank=list(ranks), modes=modes, init=init, random_state=0)[0][1]


def cp(values, components):
    return parafac(values, rank=components).factors[1:]


def alpha_pca(values, ranks):
    return estimate_alpha_PCA(values, 0, *ranks)[2:]


def bare_projected(values, ranks):
    """Algorithm 1 with its factors, and with no checks, order, signs or config."""

    def leading(stack, rank):
        rows = stack.reshape(-1, stack.shape[2])
        return np.linalg.eigh(rows.T @ rows)[1][:, -rank:]

    turned = values.transpose(0, 2, 1)
    rows, columns = leading(turned, ranks[0]), leading(values, ranks[1])
    rows, columns = leading(columns.T @ turned, ranks[0]), leading(rows.T @ values, ranks[1])
    return rows, columns, rows.T @ values @ columns
