"""Maps of many draws go in chunks, whose edges must not show."""

import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st

from bffjax._sampling.blocks import BLOCK
from bffjax._sampling.linear import affine, moments, squared_norms


@given(n=st.integers(1, 9000), dimension=st.integers(2, 140), rows=st.integers(0, 200), padded=st.booleans())
@example(n=BLOCK + 649, dimension=20, rows=20, padded=True)
@example(n=700, dimension=140, rows=200, padded=False)
def test_chunks_give_what_one_product_gives(n, dimension, rows, padded):
    rng = np.random.default_rng(n)
    latent = rng.standard_normal((n, dimension), np.float32).T
    matrix, offset, groups = rng.normal(size=(rows, dimension)), rng.normal(size=rows), rng.integers(2, size=(3, rows))
    matrix[:, -1] *= not padded
    image = matrix @ latent.astype(float) + offset[:, None]
    np.testing.assert_allclose(affine(matrix, offset, latent), image.T, atol=1e-11)
    np.testing.assert_allclose(squared_norms(matrix, offset, latent, groups), groups @ image**2, atol=1e-9)
    mean, covariance = moments(latent)
    np.testing.assert_allclose(mean, latent.mean(axis=1, dtype=float), atol=1e-12)
    np.testing.assert_allclose(covariance, np.cov(latent.astype(float), ddof=0), atol=1e-12)
