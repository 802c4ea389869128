"""Maps of many draws go in chunks, whose edges must not show."""

import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st

from bffjax._sampling.kernel.blocks import BLOCK
from bffjax._sampling.linear import affine, moments, squared_norms


@given(
    st.integers(1, 9000), st.integers(2, 140), st.integers(0, 200), st.booleans(), st.integers(0, 4)
)
@example(BLOCK + 649, 20, 20, True, 0)
@example(700, 140, 200, False, 0)
@example(700, 100, 100, True, 2)
@example(700, 140, 200, False, 4)
def test_chunks_give_what_one_product_gives(n, dimension, rows, padded, bands):
    rng = np.random.default_rng(n)
    latent = rng.standard_normal((n, dimension), np.float32).T
    matrix, offset, groups = (
        rng.normal(size=(rows, dimension)),
        rng.normal(size=rows),
        rng.integers(2, size=(3, rows)),
    )
    matrix[:, -1] *= not padded
    for band in np.array_split(matrix, bands) if bands else ():
        band *= rng.random(dimension) < 0.4
    image = matrix @ latent.astype(float) + offset[:, None]
    np.testing.assert_allclose(affine(matrix, offset, latent), image.T, atol=1e-11)
    np.testing.assert_allclose(
        squared_norms(matrix, offset, latent, groups), groups @ image**2, atol=1e-9
    )
    mean, covariance = moments(latent)
    np.testing.assert_allclose(mean, latent.mean(axis=1, dtype=float), atol=1e-12)
    np.testing.assert_allclose(covariance, np.cov(latent.astype(float), ddof=0), atol=1e-12)
