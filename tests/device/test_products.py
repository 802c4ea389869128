import numpy as np
import pytest

from bffjax._device.description import TILE
from bffjax._device.execute import kernel
from bffjax._device.products import Moments, weighted_sums


@pytest.mark.parametrize("rows", [0, 1, 12, 20, 21])
def test_moments_are_the_float64_sums(rows):
    first, second = np.random.default_rng(rows).normal(1, 1, (2, rows, 3 * TILE)).astype(np.float32)
    total, products = kernel(lambda a, b: Moments.zero(rows).add(a).add(b).totals())(first, second)
    x = np.hstack([first, second]).astype(float)
    np.testing.assert_allclose(total, x.sum(axis=1), rtol=1e-13)
    np.testing.assert_allclose(products, x @ x.T, rtol=1e-13)


@pytest.mark.parametrize("rows", [1, 20, 21])
def test_weighted_sums_are_a_matrix_product(rows):
    rng = np.random.default_rng(rows)
    weights, x, centre = rng.random((3, rows)), rng.normal(size=(rows, 50)), rng.normal(size=(rows, 1))
    found = kernel(lambda w, *arrays: weighted_sums(w, lambda a, c: (a + c) ** 2, *arrays))
    np.testing.assert_allclose(found(weights, x, centre), weights @ (x + centre) ** 2, rtol=1e-13)
