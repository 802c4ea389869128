"""What the candidates of a sample add up to, and when to stop trying."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._base.arrays import Array, namespace


class Tally(NamedTuple):
    """Sums over the candidates tried. Tallies add."""

    tried: Array
    p: Array
    p_squared: Array
    missing: Array  # draws that were wanted and not found
    made: Array  # `tried` again; but see `of_product`

    @property
    def mass_ratio(self) -> Array:
        """The target's mass over the envelope's."""
        return self.p / self.tried

    @property
    def acceptance(self) -> Array:
        return self.p / self.made

    @property
    def relative_error(self) -> Array:
        xp = namespace(self)
        return xp.sqrt(xp.maximum(self.p_squared / self.p**2 - 1 / self.tried, 0))


def total(tallies: Tally) -> Tally:
    """The sum of tallies stacked along their first axis."""
    return jax.tree.map(lambda x: x.sum(axis=0), tallies)


def of_product(tallies: list[Tally]) -> Tally:
    """The tally of the factor that took the most candidates, as if it had also borne the rejections of the others."""
    each = jax.tree.map(lambda *parts: jnp.stack(parts), *tallies)
    hardest = jax.tree.map(lambda x: x[jnp.argmax(each.tried)], each)
    used = hardest.tried > 0  # not in an empty block
    tried = jnp.where(used, hardest.p / jnp.maximum(each.mass_ratio.prod(), 1e-300), 0)
    p_squared = jnp.where(used, hardest.p**2 * ((each.relative_error**2).sum() + 1 / tried), 0)
    return Tally(tried, hardest.p, p_squared, each.missing.max(), hardest.tried)


def lowest_acceptance(n: int, size: int) -> float:
    """The acceptance below which n draws of `size` numbers would take minutes, and a block gives up."""
    return float(np.clip(n * max(size, 20) / 2e10, 1e-6, 1e-3))


def is_unfinished(found: Array, tried: Array, wanted: Array, floor: Array) -> Array:
    """Whether draws are missing, and the acceptance may yet be above `floor`."""
    return (found < wanted) & (floor * tried < found + 12)
