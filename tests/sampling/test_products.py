import numpy as np
import pytest

from bffjax._base.execute import kernel
from bffjax._sampling.products import TILE, Moments, weighted_sums

WORD = np.zeros(2, np.uint32)


@pytest.mark.parametrize("rows", [0, 1, 12, 20, 21])
def test_moments_are_the_float64_sums(rows):
    first, second = np.random.default_rng(rows).normal(1, 1, (2, rows, 3 * TILE)).astype(np.float32)
    total, products = kernel(lambda w, a, b: Moments.zero(rows).add(w, a).add(w, b).totals())(WORD, first, second)
    x = np.hstack([first, second]).astype(float)
    np.testing.assert_allclose(total, x.sum(axis=1), rtol=1e-13)
    np.testing.assert_allclose(products, x @ x.T, rtol=1e-13)


@pytest.mark.parametrize("rows", [1, 20, 21])
def test_weighted_sums_are_a_matrix_product(rows):
    rng = np.random.default_rng(rows)
    weights, x, centre = rng.random((3, rows)), rng.normal(size=(rows, 50)), rng.normal(size=(rows, 1))
    found = kernel(lambda word, w, *arrays: weighted_sums(word, w, lambda a, c: (a + c) ** 2, *arrays))
    np.testing.assert_allclose(found(WORD, weights, x, centre), weights @ (x + centre) ** 2, rtol=1e-13)
