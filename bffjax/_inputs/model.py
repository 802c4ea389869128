"""The public face of the expansion."""

from collections.abc import Mapping, Sequence
from typing import Any

from .._base.arrays import Array, on_any_promotion, on_host
from .._base.errors import InputError, warn
from .._base.shell import Shell, Shown, shell
from .._data.dataset_core import DatasetCore
from .._data.rows import Curved, Point
from .._data.selection import usable
from .._expansion.basis import arc_metric
from .._expansion.bgl_core import BGLCore
from .channel import Channel, channel_cores
from .dataset import Dataset, dataset_core


class BGL(Shell):
    """f(q2) = sum_k a_k z^k / (B phi) for each form factor, under unitarity and exact constraints.

    This is the paper's equation 3.2. The unitarity bound is `sum_ij a_i <z^i|z^j> a_j <= 1`, its
    equation 2.12.

    Args:
        channels: A channel, or several to fit under shared bounds. With several, names take the
            channel as a prefix: "B->pi:f+".
        order: The number of coefficients K: an int, a tuple in the channels' order, or a dict by
            name.
        full_circle: Start the cut at (M + m)^2, as in the paper's section 3.4.
        asymptotic: Impose the three sum rules of the paper's appendix C on f+.
        bounds: Regroup the bounds, as `{label: [form factors]}`. Those not listed keep their own.
        prior_mean: The mean a_p of an optional Gaussian prior: all coefficients in one vector, or a
            dict of the leading ones by name.
        prior_metric: Its metric M, the inverse covariance over those coefficients in the model's
            order: a matrix, its diagonal, or one number.
        soft: Make the bounds soft: a unitarity sum S above 1 costs the prior a factor exp(-(S -
            1)^2 / (2 soft^2)). It is one width for all, or a dict with that of each bound.

    Wherever a method takes `coefficients`, they are monomial: a dict by name of arrays (..., K), or
    those joined along the last axis in the order of `names`.

    Raises:
        InputError: If a name is unknown, or the constraints leave nothing to fit.

    Examples:
        >>> bff.BGL("Bs->K", order=(5, 4)).order
        {'f+': 5, 'f0': 4}
        >>> bff.BGL(["B->pi", "Bs->K"], order=3).bounds["1-"]
        ('B->pi:f+', 'Bs->K:f+')
    """

    _core: BGLCore

    asymptotic = Shown[bool]()

    @on_any_promotion
    def __init__(
        self,
        channels: Channel | str | Sequence[Channel | str],
        order: int | Sequence[int] | Mapping[str, int] = 5,
        *,
        full_circle: bool = False,
        asymptotic: bool = False,
        bounds: Mapping[str, Sequence[str]] | None = None,
        prior_mean: Any = None,
        prior_metric: Any = None,
        soft: float | Mapping[str, float] | None = None,
    ) -> None:
        self._core = BGLCore(
            channel_cores(channels),
            order,
            full_circle=full_circle,
            asymptotic=asymptotic,
            bounds=bounds,
            prior_mean=prior_mean,
            prior_metric=prior_metric,
            soft=soft,
        )

    @property
    def channels(self) -> tuple[Channel, ...]:
        """The channels, in order."""
        return tuple(shell(Channel, each) for each in self._core.channels)

    @property
    def soft(self) -> float | dict[str, float] | None:
        """The width of the bounds, if they are soft."""
        return self._core.softness

    @property
    def names(self) -> tuple[str, ...]:
        """The form factors, in order."""
        return self._core.names

    @property
    def order(self) -> dict[str, int]:
        """K of each form factor."""
        return self._core.order

    @property
    def bounds(self) -> dict[str, tuple[str, ...]]:
        """The form factors under each unitarity bound."""
        return self._core.bounds

    def with_order(self, order: int | Sequence[int] | Mapping[str, int]) -> "BGL":
        """The same model at another order."""
        return shell(BGL, self._core.with_order(order))

    @on_any_promotion
    def form_factor(self, name: str, q2: Any, coefficients: Any) -> Array:
        """(..., len(q2)): a form factor of any basis, or "R0", "R1", "R2" or "F", at given
        coefficients.

        Raises:
            InputError: If the name is unknown, a q2 lies on a pole or on the cut, or the
                coefficients have other lengths than the model's.
        """
        return self._core.form_factor(name, q2, coefficients)

    @on_any_promotion
    def design_matrix(self, data: Any) -> Array:
        """(points, coefficients): Z, such that Z a predicts `data` (the paper's 3.5). No
        coefficient is eliminated.

        Raises:
            InputError: If a row is not linear in the coefficients, or is not of this model.
        """
        points = dataset_core(data).of_type(Point, Curved)
        if not points.is_linear:
            raise InputError(
                "A ratio of form factors, like F(w), is not linear in the coefficients, and has no"
                " design matrix."
            )
        return points.design(self._core, monomial=True)

    @on_any_promotion
    def constraint_matrix(self) -> Array:
        """(constraints, coefficients): C, such that C a = 0."""
        return self._core.constraint_matrix()

    @on_any_promotion
    def metric(self, name: str) -> Array:
        """(K, K): `<z^i|z^j> = sin(alpha (i - j)) / (pi (i - j))` of a form factor, the paper's
        equation 2.13.
        """
        term = self._core.layout.term(name)
        channel = self._core.channels[term.channel].seen_from(term.form_factor)
        return arc_metric(channel.alpha, term.order)

    @on_any_promotion
    def norms(self, coefficients: Any) -> dict[str, Array]:
        """The unitarity sum of each bound, which must not exceed 1 (the paper's equation 2.12)."""
        try:
            self._core.norm_rounding("`norms`")
        except InputError as error:
            warn([str(error)])
        return self._core.norms(coefficients)

    def to_dict(self) -> dict[str, Any]:
        """The whole definition, as plain values that JSON can hold."""
        return self._core.to_dict()

    @staticmethod
    def from_dict(definition: Mapping[str, Any]) -> "BGL":
        """The inverse of `to_dict`."""
        return shell(BGL, BGLCore.from_dict(definition))

    def __repr__(self) -> str:
        return f"BGL({list(self._core.layout.channels)}, order={self._core.layout.short_order})"


def bgl_core(model: BGL) -> BGLCore:
    """A user's model, checked, and with its numbers where no JAX setting can round them."""
    if not isinstance(model, BGL):
        raise InputError(
            f"A model is needed here, as bffjax.BGL(...) makes it; not a {type(model).__name__}."
        )
    return on_host(model._core)


def matched(model: BGL, data: Dataset) -> tuple[BGLCore, DatasetCore]:
    """A user's model, and those of the data that it can predict."""
    if not isinstance(model, BGL) or not isinstance(data, Dataset):
        raise InputError(
            "Give a model, bffjax.BGL(...), and then its data, bffjax.load(...) or"
            " bffjax.Dataset(...)."
        )
    expansion = bgl_core(model)
    return expansion, usable(expansion, dataset_core(data))
