"""Exact, fast Bayesian fits of hadronic form factors under unitarity and analyticity.

The public interface is the names below, with the modules `bffjax.plot` and `bffjax.numpyro`.
Everything whose name starts with an underscore is private. *The paper* is arXiv:2303.11285.

Examples:
    The examples of all other docstrings start from these lines.

    >>> import jax
    >>> import bffjax as bff
    >>> key = jax.random.key(0)
    >>> model, data = bff.BGL("Bs->K", 5), bff.load("hpqcd14", "rbcukqcd23")
    >>> fit = bff.sample(key, model, data)
"""

import lazy_loader as _lazy_loader

# The names are listed in __init__.pyi. They load on first use, so that the command line is in
# charge before JAX is imported.
__getattr__, __dir__, _names = _lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in _names if name not in ("plot", "numpyro")]
