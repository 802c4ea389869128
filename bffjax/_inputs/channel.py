"""The public class of a decay channel."""

from collections.abc import Sequence
from typing import Any

from .._base.arrays import Array, Scalar, on_any_promotion, read_only
from .._base.shell import Shell, Shown, shell, with_arguments_of
from .._expansion.catalogue import built_in
from .._expansion.channel_core import ChannelCore


class Channel(Shell):
    """A decay, as data. Masses are in GeV. `bffjax.channel` gives the built-in ones.

    All arguments but `name` go by keyword. `M`, `m`, `form_factors` and `chi` are required.

    Args:
        name: Such as "Bs->K".
        M, m: The masses of parent and daughter.
        form_factors: Their names, in order: those of one spin (docs/conventions.md), or defined in
            `outer`.
        chi: The susceptibility of each bound, by its label ("1-", "0+", "T", "1+", "0-", "T5").
        poles: The resonance masses of each bound. Those above the cut get no Blaschke factor.
        t_cut: Where the cut starts; by default (M + m)^2, which gives the full circle.
        t0: The q2 that maps to z = 0: a number, "opt" (the default: a symmetric range) or "t-"
            (zero recoil).
        n_I: The isospin multiplicity; by default 1.
        transition: Such as "b->u". Channels of one transition share bounds, and it names the CKM
            element.
        eta_EW: The electroweak factor on the rate, as (value, error); by default 1.
        lifetime: The parent's lifetime in ps, as (value, error).
        rate_masses: The physical masses (M, m) that rates take, where they differ from those of the
            expansion.
        kinematic: Whether the standard kinematic constraints hold. By default they do.
        constraints: More constraints, each a list of (form factor, q2, factor) whose sum vanishes;
            q2 may be "t-".
        outer: For form factors of your own, `{name: {"bound":, "N":, "a":, "b":, "c":}}`.
        source: Where the constants come from.
        spin: The daughter's: "0", "1", "1/2" or "3/2". By default it follows from the form factors.
        expansion: "BGL", the default; or "GG" for that of Gopal and Gubernari, which needs its own
            `chi`.
        t_cut_axial: Where the cut of the bounds 1+, 0- and T5 starts, if not at `t_cut`.
        rate_factor: A factor on the rate, such as 1/2 for B->omega.
        quark_masses: The running masses (heavy, light) for scalar couplings, in place of the
            transition's.
        coulomb: Whether rates of a neutral parent, to two charged particles, have the factor
            1 + alpha pi. By default they do not.
        t0_axial: The t0 that goes with `t_cut_axial`, if not that of `t0`.

    Raises:
        InputError: If a constant is missing or unphysical.

    Examples:
        >>> own = bff.Channel("K->pi", M=0.496, m=0.138, form_factors=["f+"], chi={"1-": 0.02})
        >>> print(f"{own.t_minus:.3f}")
        0.128
    """

    _core: ChannelCore

    name = Shown[str]()
    M = Shown[Array]()
    m = Shown[Array]()
    n_I = Shown[Array]()
    chi = Shown[dict[str, Array]]()
    poles = Shown[dict[str, Array]]()
    eta_EW = Shown[Array]()
    lifetime = Shown[Array]()
    rate_masses = Shown[Array]()
    form_factors = Shown[tuple[str, ...]]()
    transition = Shown[str]()
    source = Shown[str]()
    expansion = Shown[str]()
    spin = Shown[str]()

    @on_any_promotion
    @with_arguments_of(ChannelCore.__init__)
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        self._core = ChannelCore(*args, **kwargs)

    @property
    def t_plus(self) -> Array:
        """(M + m)^2."""
        return self._core.t_plus

    @property
    def t_minus(self) -> Array:
        """(M - m)^2, the largest q2 of the decay."""
        return self._core.t_minus

    @property
    def t_cut(self) -> Array:
        """The start of the cut; of two, that of the bounds 1-, 0+ and T."""
        return read_only(self._core.t_cut)

    @property
    def t0(self) -> Array:
        """The q2 at z = 0, for the cut at `t_cut`. The default is the paper's equation 2.5."""
        return read_only(self._core.t0)

    @property
    def alpha(self) -> Scalar:
        """Half the opening angle of the arc on which unitarity holds, for the cut at `t_cut`."""
        return self._core.alpha

    @property
    def ckm(self) -> str | None:
        """The name of the CKM element, or None where there is no charged current."""
        return self._core.ckm

    @on_any_promotion
    def z(self, q2: Any, name: str | None = None) -> Array:
        """The conformal variable (s - s0)/(s + s0), the paper's equation 2.4.

        Here s = sqrt(t_cut - q2) and s0 = sqrt(t_cut - t0). A channel with two cuts needs the
        `name` of a form factor.

        Raises:
            InputError: If a q2 is not below the cut, or `name` is needed and missing.
        """
        return self._core.z(q2, name)

    def q2(self, w: Any) -> Array:
        """The q2 at recoil `w`: M^2 + m^2 - 2 M m w."""
        return self._core.q2(w)

    @on_any_promotion
    def blaschke(self, name: str, q2: Any) -> Array:
        """The Blaschke factor of a form factor, the paper's equation 2.7. In the GG expansion it
        includes R.
        """
        return self._core.blaschke(name, q2)

    @on_any_promotion
    def outer(self, name: str, q2: Any) -> Array:
        """The outer function of a form factor; for f+ and f0, the paper's equations A.4 and A.5."""
        return self._core.outer(name, q2)

    @on_any_promotion
    def replace(self, **changes: Any) -> "Channel":
        """A copy with some constructor arguments changed. Entries of `chi`, `poles` and `outer` are
        merged.

        A new `M` or `m` holds for rates too, unless `rate_masses` comes with it.

        Raises:
            InputError: If a key is unknown, or the new constants are unphysical.
        """
        return shell(Channel, self._core.replace(**changes))

    def to_dict(self) -> dict[str, Any]:
        """The constructor's arguments, as plain values that JSON can hold."""
        return self._core.to_dict()

    def __repr__(self) -> str:
        return f"Channel({self.name!r}, M={self.M}, m={self.m}, form_factors={self.form_factors})"


def channel_cores(channels: Channel | str | Sequence[Channel | str]) -> list[ChannelCore]:
    """Channels as users give them: one or several, each an object or a built-in name."""
    given = channels if isinstance(channels, list | tuple) else [channels]
    return [each._core if isinstance(each, Channel) else built_in(str(each)) for each in given]
