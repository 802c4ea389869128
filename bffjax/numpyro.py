"""Form factors inside a NumPyro model.

    a = numpyro.sample("a", UnitarityPosterior(model, data))
    f = model.form_factor("f+", q2, a)

Values are the monomial coefficients of all form factors, joined in the model's order. Densities are
with respect to the uniform measure on the constraint surface, in orthonormal coefficients.
"""

from ._adapters.distributions import UnitarityPosterior, UnitarityPrior

__all__ = ["UnitarityPosterior", "UnitarityPrior"]
