"""A decay channel: masses, thresholds, susceptibilities and poles."""

import inspect
import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from .._base.arrays import Array, Scalar, floats, is_traced, namespace
from .._base.errors import InputError, unknown
from .._base.struct import Struct, altered, static
from . import functions
from .arguments import (
    checked_constraint_rows,
    checked_mapping,
    checked_numbers,
    checked_outer_rows,
    checked_pair,
    checked_poles,
    checked_positive,
    checked_quark_masses,
    checked_susceptibilities,
    expansion_name,
    optional,
)
from .constants import QUARK_MASSES
from .modes import CHARGED, COULOMB, ONLY_CHARGED, TAU_MASS, Mode, has_neutral_parent, is_foreign
from .names import channel_name, form_factor_name
from .spins.lookup import BOUNDS, derived_from, spin_named, spin_of
from .spins.structure import Derived, Outer, Spin, Summand, itself

CKM = {"b->u": "Vub", "b->c": "Vcb", "c->s": "Vcs", "c->d": "Vcd", "s->u": "Vus"}
ELEMENTS = (*CKM.values(), *map("/".join, itertools.permutations(CKM.values(), 2)))
"""The names that a joint fit can give a |V|."""

AXIAL_BOUNDS = ("1+", "0-", "T5")
_MERGED = ("chi", "poles", "outer")


def _has_error(pair: Array | None) -> bool:
    return pair is not None and (is_traced(pair) or bool(pair[1] > 0))


class ChannelCore(Struct):
    """The core of `bffjax.Channel`, whose docstring describes the constructor's arguments."""

    name: str = static()
    M: Array
    m: Array
    n_I: Array
    chi: dict[str, Array]
    poles: dict[str, Array]
    eta_EW: Array
    lifetime: Array | None
    rate_masses: Array | None
    form_factors: tuple[str, ...] = static()
    transition: str = static()
    source: str = static()
    cut: Array | None  # None on the full circle
    t_cut_axial: Array | None  # None where it is the same
    t0_axial: Array | None  # likewise
    rate_factor: Array
    quark_masses: Array | None  # None for those of the transition
    coulomb: bool = static()
    spin: str = static()
    expansion: str = static()
    also_counts: str | None = static()  # the channel that a built-in n_I counts too
    t0_given: Array | None
    t0_rule: str | None = static()
    kinematic: bool = static()
    constraints: tuple[tuple[Summand, ...], ...] = static()
    own_outer: tuple[tuple[str, Outer], ...] = static()
    allows_tau: bool = static()
    uncertain: tuple[str, ...] = static()  # which of eta_EW and the lifetime have an error

    def __init__(
        self,
        name: str,
        *,
        M: Any,
        m: Any,
        form_factors: Sequence[str],
        chi: Mapping[str, Any],
        poles: Mapping[str, Any] | None = None,
        t_cut: Any = None,
        t0: Any = "opt",
        n_I: Any = 1.0,
        transition: str | None = None,
        eta_EW: Any = 1.0,
        lifetime: Any = None,
        rate_masses: Any = None,
        kinematic: bool = True,
        constraints: Sequence[Sequence[Sequence[Any]]] = (),
        outer: Mapping[str, Mapping[str, Any]] | None = None,
        source: str = "",
        spin: Any = None,
        expansion: str = "BGL",
        t_cut_axial: Any = None,
        rate_factor: Any = 1.0,
        quark_masses: Any = None,
        coulomb: bool = False,
        t0_axial: Any = None,
    ) -> None:
        # The decay.
        self.name = channel_name(str(name))
        self.source = str(source)
        self.transition = str(transition).replace(" ", "") if transition else self.name
        self.M = checked_positive(M, "M")
        self.m = checked_positive(m, "m")

        # The form factors, and the relations among them.
        listed = [form_factors] if isinstance(form_factors, str) else form_factors
        self.form_factors = tuple(form_factor_name(str(each)) for each in listed)
        self.own_outer = checked_outer_rows(outer)
        if spin is None:
            self.spin = spin_of(self.form_factors, dict(self.own_outer)).name
        else:
            self.spin = spin_named(spin).name
        self.kinematic = bool(kinematic)
        self.constraints = checked_constraint_rows(constraints)

        # The bounds.
        self.expansion = expansion_name(expansion)
        self.n_I = checked_positive(n_I, "n_I")
        self.also_counts = None
        self.chi = checked_susceptibilities(chi)
        self.poles = checked_poles(poles)

        # The map to z.
        cut = optional(checked_positive, t_cut, "t_cut")
        self.cut = None if cut is None else self._unless_threshold(cut)
        self.t_cut_axial = optional(checked_positive, t_cut_axial, "t_cut_axial")
        if isinstance(t0, str) and t0 not in ("opt", "t-"):
            raise unknown("t0", t0, ["opt", "t-", "a number"])
        self.t0_rule = t0 if isinstance(t0, str) else None
        self.t0_given = None if isinstance(t0, str) else checked_numbers(t0, "t0")
        self.t0_axial = optional(checked_numbers, t0_axial, "t0_axial")

        # The rates.
        self.eta_EW = checked_pair(eta_EW, "eta_EW")
        self.lifetime = optional(checked_pair, lifetime, "lifetime")
        self.rate_masses = optional(checked_numbers, rate_masses, "rate_masses")
        self.rate_factor = checked_positive(rate_factor, "rate_factor")
        self.quark_masses = optional(checked_quark_masses, quark_masses, "quark_masses")
        self.coulomb = bool(coulomb)
        self.uncertain = tuple(
            key for key in ("eta_EW", "lifetime") if _has_error(getattr(self, key))
        )
        if is_traced(M, m):
            self.allows_tau = self.transition.startswith("b")
        else:
            self.allows_tau = bool(self.M - self.m > TAU_MASS)

        self._check_names()
        self._check_combinations()
        if not is_traced(self):
            self._check_numbers()

    def _check_names(self) -> None:
        if not self.form_factors or len(set(self.form_factors)) < len(self.form_factors):
            raise InputError(f"{self.name}: list at least one form factor, and each once.")
        for name in self.form_factors:
            bound = self.outer_row(name).bound
            if bound not in self.chi:
                message = f"{self.name}: {name} needs a susceptibility; give chi['{bound}']."
                if name in self.structure.tensors:
                    message += " A built-in channel has it with tensor=True, or --tensor."
                raise InputError(message)
        labels = dict.fromkeys((*BOUNDS, *(row.bound for _, row in self.own_outer)))
        for label in (*self.chi, *self.poles):
            if label not in labels:
                raise unknown("bound label", label, labels)
        for name in (term.form_factor for row in self.constraints for term in row):
            if name not in self.form_factors:
                raise unknown("form factor in a constraint", name, self.form_factors)

    def _check_combinations(self) -> None:
        if self.t0_axial is not None and self.t_cut_axial is None:
            raise InputError(
                f"{self.name}: t0_axial belongs to a second cut. Give t_cut_axial too."
            )
        if self.coulomb and has_neutral_parent(self.name) is None:
            raise InputError(
                f"The charge of the parent of {self.name} is unknown. Put the Coulomb factor in"
                " rate_factor."
            )
        if self.rate_masses is not None and self.rate_masses.shape != (2,):
            raise InputError(
                f"{self.name}: rate_masses is the pair of the parent's and the daughter's mass."
            )

    def _check_numbers(self) -> None:
        physical = self.rate_masses
        if physical is not None and not np.allclose(physical, [self.M, self.m], rtol=0.05, atol=0):
            raise InputError(
                f"{self.name}: rate_masses = {physical.tolist()} lie over 5 % from M and m."
                " Correct them, or leave them out to use M and m."
            )
        if not self.m < self.M:
            raise InputError(
                f"{self.name}: the daughter (m = {self.m}) must be lighter than the parent (M)."
            )
        for key, part in {"t_cut": self, "t_cut_axial": self._axial()}.items():
            if not self.t_minus < part.t_cut <= self.t_plus:
                raise InputError(
                    f"{self.name}: {key} must lie in ({self.t_minus:.6g}, {self.t_plus:.12g}]"
                    " GeV^2."
                )
            if np.ndim(part.t0) or not -np.inf < part.t0 < part.t_cut:
                raise InputError(
                    f"{self.name}: t0 = {part.t0} must be a number below the cut at"
                    f" {part.t_cut:.6g}."
                )
        for masses in self.poles.values():
            if not np.all(np.isfinite(masses) & (masses > self.M - self.m)):
                raise InputError(f"{self.name}: poles are masses in GeV, and must lie above M - m.")

    @property
    def structure(self) -> Spin:
        return spin_named(self.spin)

    @property
    def standard(self) -> tuple[str, ...]:
        """The form factors to which the spin's relations apply. Tensors that the user defined bring
        their own.
        """
        spin = self.structure
        own_tensors = {name for name, _ in self.own_outer if name in spin.tensors}
        related = set(spin.outer) - own_tensors
        return tuple(name for name in self.form_factors if name in related)

    def combination(self, name: str) -> Derived | None:
        """A form factor of any basis or spelling, in terms of those that the spin expands."""
        return itself(name) if name in self.form_factors else derived_from(self.structure, name)

    def _axial(self) -> "ChannelCore":
        if self.t_cut_axial is None:
            return self
        own = altered(self, cut=self._unless_threshold(self.t_cut_axial), t_cut_axial=None)
        if self.t0_axial is None:
            return own
        return altered(own, t0_given=self.t0_axial, t0_rule=None, t0_axial=None)

    def _unless_threshold(self, cut: Array) -> Array | None:
        """None for a cut that starts at t+, so that the full circle has one form."""
        if is_traced(cut, self.M, self.m):
            return cut
        return None if np.abs(cut / self.t_plus - 1) < 1e-12 else cut

    def seen_from(self, name: str) -> "ChannelCore":
        """The channel with the one cut, and so the t0 and the z, of this form factor."""
        if self.t_cut_axial is None:
            return self
        if self.outer_row(name).bound in AXIAL_BOUNDS:
            return self._axial()
        return altered(self, t_cut_axial=None, t0_axial=None)

    @property
    def is_arc(self) -> bool:
        return self.cut is not None and self.expansion == "BGL"

    @property
    def t_plus(self) -> Array:
        """(M + m)^2."""
        return (floats(self.M) + floats(self.m)) ** 2

    @property
    def t_minus(self) -> Array:
        """(M - m)^2, the largest q2 of the decay."""
        return (floats(self.M) - floats(self.m)) ** 2

    @property
    def t_cut(self) -> Array:
        """The start of the cut."""
        return self.t_plus if self.cut is None else floats(self.cut)

    @property
    def t0(self) -> Array:
        """The q2 at z = 0. The rule "opt" is t_cut - sqrt(t_cut (t_cut - t-))."""
        if self.t0_rule == "opt":
            return self.t_cut - (self.t_cut * (self.t_cut - self.t_minus)) ** 0.5
        return self.t_minus if self.t0_rule == "t-" else floats(self.t0_given)

    @property
    def alpha(self) -> Scalar:
        """Half the opening angle of the arc: the argument of z(t+)."""
        if not self.is_arc:
            return np.float64(np.pi)
        tangent = ((self.t_cut - self.t0) / (self.t_plus - self.t_cut)) ** 0.5
        return 2 * namespace(self).arctan(tangent)

    @property
    def ckm(self) -> str | None:
        """The name of the CKM element, or None where there is no charged current."""
        return CKM.get(self.transition)

    @property
    def running_masses(self) -> Float[Array, " 2"]:
        """Of the heavy and the light quark of a charged current, for scalar couplings."""
        if self.quark_masses is None:
            return floats(QUARK_MASSES[self.transition].value)
        return floats(self.quark_masses)

    def mode(self, parent: str | None = None) -> Mode:
        """The charge mode of a parent; by default, and for a neutral parent, the channel's own."""
        if is_foreign(parent, self.name):
            raise InputError(
                f"{parent} is not a parent of {self.name}. Correct the spectrum's parent, or the"
                " channel."
            )
        if parent and (self.name, parent) in CHARGED:
            return CHARGED[self.name, parent]
        if self.name in ONLY_CHARGED and parent in ("B0", "D0"):
            raise InputError(
                f"{self.name} is a decay of the {parent[0]}+ alone. Correct the spectrum's parent."
            )
        if parent in ("B+", "D+") and self.name not in ONLY_CHARGED:
            raise InputError(
                f"The constants of {self.name} from a {parent} are not built in. Make them the"
                " channel's own (lifetime, rate_masses), and name no parent."
            )
        M, m = (self.M, self.m) if self.rate_masses is None else self.rate_masses
        attraction = COULOMB if self.coulomb and has_neutral_parent(self.name) else 1.0
        return Mode(floats(M), floats(m), self.lifetime, floats(self.rate_factor) * attraction)

    def z(self, q2: Any, name: str | None = None) -> Array:
        """The conformal variable. Where there are two cuts, it is that of a form factor."""
        if name is None and self.t_cut_axial is not None:
            raise InputError(
                f"{self.name} has two cuts, and so two z. Name the form factor, as in z(q2, 'f')."
            )
        own = self if name is None else self.seen_from(name)
        return functions.z_map(own.below_cut(q2), own.t_cut, own.t0)

    def q2(self, w: Any) -> Array:
        """q2 = t- + 2 M m (1 - w)."""
        return self.t_minus + 2 * floats(self.M) * floats(self.m) * (1 - floats(w))

    def blaschke(self, name: str, q2: Any) -> Array:
        """The Blaschke factor of a form factor. In the GG expansion it includes R."""
        own = self.seen_from(name)
        poles = self._poles(name)
        t = own.below_cut(q2)
        factor = functions.blaschke(t, own.t_cut, poles)
        if self.expansion == "GG":
            return factor * functions.resonances(t, own.t_cut, self.t_plus, poles)
        return factor

    def outer(self, name: str, q2: Any) -> Array:
        """The outer function of a form factor."""
        own = self.seen_from(name)
        row = self.outer_row(name)
        t_plus = self.t_plus
        t_minus = self.t_minus
        norm = row.N * t_plus**row.plus * t_minus**row.minus * (t_plus - t_minus) ** row.gap
        scale = floats(self.n_I) / (norm * np.pi * floats(self.chi[row.bound]))
        points = {"t_cut": own.t_cut, "t0": own.t0, "t_plus": t_plus, "t_minus": t_minus}
        return functions.outer(own.below_cut(q2), **points, scale=scale, a=row.a, b=row.b, c=row.c)

    def replace(self, **changes: Any) -> "ChannelCore":
        """A copy with some constructor arguments changed. Entries of `chi`, `poles` and `outer` are
        merged.
        """
        expansion = expansion_name(changes.get("expansion", self.expansion))
        if expansion != self.expansion and "chi" not in changes:
            raise InputError(
                "Each expansion has its own susceptibilities. Choose it with the channel, as in "
                f"channel({self.name!r}, expansion='GG') or --expansion GG; or give `chi` with it."
            )
        settings = self._settings()
        # Whoever sets a mass means it for the rates too.
        if "M" in changes or "m" in changes:
            settings["rate_masses"] = None
        # A new t0 is for both cuts, and without a second cut there is no second t0.
        if "t0" in changes or changes.get("t_cut_axial", 1) is None:
            settings["t0_axial"] = None
        for key, value in changes.items():
            if key not in settings:
                raise unknown("channel constant", key, settings)
            settings[key] = settings[key] | checked_mapping(value, key) if key in _MERGED else value

        # New form factors, none of which belongs to the old spin, decide the spin anew.
        are_new = "form_factors" in changes or "outer" in changes
        if are_new and "spin" not in changes:
            names = set(np.ravel(settings["form_factors"]))
            if names.isdisjoint(self.structure.outer):
                settings["spin"] = None
        also_counts = None if "n_I" in changes else self.also_counts
        return altered(ChannelCore(**settings), also_counts=also_counts)

    def with_tensors(self, wanted: bool) -> "ChannelCore":
        tensors = self.structure.tensors
        others = [name for name in self.form_factors if name not in tensors]
        return self.replace(form_factors=[*others, *tensors] if wanted else others)

    def to_dict(self) -> dict[str, Any]:
        """The constructor's arguments, as plain values that JSON can hold."""
        unused = {
            "quark_masses": self.quark_masses is None,
            "coulomb": not self.coulomb,
            "t0_axial": self.t0_axial is None,
        }
        settings = {key: x for key, x in self._settings().items() if not unused.get(key)}
        return jax.tree.map(lambda x: x.tolist() if hasattr(x, "tolist") else x, settings)

    def _settings(self) -> dict[str, Any]:
        special = {
            "t_cut": self.cut,
            "t0": self.t0_rule or self.t0_given,
            "kinematic": self.kinematic,
            "form_factors": list(self.form_factors),
            "constraints": [[list(term) for term in row] for row in self.constraints],
            "outer": {name: row._asdict() for name, row in self.own_outer},
        }
        return {key: special[key] if key in special else getattr(self, key) for key in ARGUMENTS}

    def outer_row(self, name: str) -> Outer:
        rows = {**self.structure.outer, **dict(self.own_outer)}
        if form_factor_name(name) not in rows:
            raise unknown("form factor", name, rows, "A channel defines others under `outer`.")
        return rows[form_factor_name(name)]

    def _poles(self, name: str) -> Array:
        return floats(self.poles.get(self.outer_row(name).bound, ()))

    def below_cut(self, q2: Any) -> Array:
        """`q2` as an array, checked."""
        t = floats(q2, "q2")
        if is_traced(t, self):
            return t
        invalid = t[~(np.isfinite(t) & (t < self.t_cut))]
        if invalid.size:
            raise InputError(
                f"q2 = {invalid[0]:.8g} is not below the cut of {self.name}, which starts at"
                f" {self.t_cut:.6g} GeV^2. Check the units and the channel."
            )
        return t

    def prefactor(self, name: str, t: Array) -> Array:
        """1/(B phi). On a pole it raises, or under a transformation gives NaN."""
        factor = self.blaschke(name, t)
        xp = namespace(factor)
        distances = xp.abs(t[..., None] / self._poles(name) ** 2 - 1)
        on_pole = xp.any(distances < 1e-6, axis=-1)
        if xp is np and on_pole.any():
            raise InputError(
                f"q2 = {t[on_pole][0]:.8g} lies on a pole of {name} in {self.name}. Leave it out."
            )
        return xp.where(on_pole, np.nan, 1.0) / (factor * self.outer(name, t))

    def vanishing_sums(self) -> list[list[Summand]]:
        """The exact constraints: the kinematic ones that apply, then the user's."""
        sums = []
        if self.kinematic:
            for terms in self.structure.relations(floats(self.M), floats(self.m)):
                if all(term.form_factor in self.standard for term in terms):
                    sums.append(terms)
        for row in self.constraints:
            sums.append(
                [term._replace(q2=self.t_minus) if term.q2 == "t-" else term for term in row]
            )
        return sums


ARGUMENTS = list(inspect.signature(ChannelCore).parameters)
"""The keys of a channel file."""
