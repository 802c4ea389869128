"""The series in which other authors publish form factors, with their constants."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array
from .._base.errors import InputError, unknown
from .catalogue import STATES_OF, built_in
from .constants import CHANNELS
from .functions import z_map
from .spins.lookup import SPINS, derived_from

KINDS = {
    "DM2016": "that of arXiv:1602.01399, for Lambda_b->Lambda",
    "DKMR2017": "that of arXiv:1503.01421 and 1702.02243, for Lambda_b->Lambda_c",
    "BSZ": "sum a_k [z - z(0)]^k / (1 - t/pole^2)",
    "z": "sum a_k z^k / (1 - t/pole^2), with #t_cut, #t0 and #poles",
    "BGL": "the expansion of the channel itself",
    "w": "sum a_k (w - 1)^k",
}


class Coefficient(NamedTuple):
    form_factor: str
    power: int


class Series(NamedTuple):
    kind: str  # "z", "BSZ", "BGL" or "w"
    channel: str
    masses: tuple[float, float]
    poles: Mapping[str, float] = {}  # by spin and parity; infinite for none
    t_cut: float | str = "t+"  # or "pole", for each form factor's own
    t0: float | str = "opt"
    source: str = ""

    def __str__(self) -> str:
        kind, _, _ = KINDS[self.kind].partition(", with")
        text = f"{kind}, of {self.channel} with the masses {self.masses}"
        if self.kind in ("z", "BSZ"):
            text += f", t_cut = {self.t_cut}, t0 = {self.t0}, poles {dict(self.poles)}"
        return text

    @property
    def t_minus(self) -> float:
        return (self.masses[0] - self.masses[1]) ** 2

    def usual_q2(self, terms: int) -> np.ndarray:
        """Lattice data lie at high q2 and sum rules at low, but for HPQCD's series in w, which
        covers the range.
        """
        low, high = {"BSZ": (0.0, 0.6), "w": (0.05, 0.95)}.get(self.kind, (0.55, 0.95))
        return np.round(self.t_minus * np.linspace(high, low, min(terms, 4))[::-1], 2)

    def _powers(self, name: str, t: np.ndarray, count: int, label: str) -> Array:
        """(len(t), count): what multiplies each coefficient of a form factor."""
        M, m = self.masses
        k = np.arange(count)
        spin = SPINS[CHANNELS[self.channel].spin]
        if self.kind == "w":
            return ((self.t_minus - t[:, None]) / (2 * M * m)) ** k
        if self.kind == "BGL":
            channel = built_in(self.channel, tensor=True).replace(M=M, m=m)
            return channel.z(t, name)[:, None] ** k * channel.prefactor(name, t)[:, None]
        bound = spin.outer[derived_from(spin, name).parts[0]].bound  # type: ignore[union-attr]
        if (state := STATES_OF.get(bound, bound)) not in self.poles:
            raise InputError(
                f"{label}: the pole of {state} is missing. State it among `poles`, as {state}:5.4"
                f" or {state}:none."
            )
        pole = self.poles[state] ** 2
        if isinstance(self.t_cut, str):
            t_cut = {"t+": (M + m) ** 2, "pole": pole}[self.t_cut]
        else:
            t_cut = self.t_cut
        if not (0 < m < M and max(t.max(), self.t_minus) < min(t_cut, pole) and t_cut < np.inf):
            raise InputError(
                f"{label}: the masses must be (M, m), and every q2 must lie below the cut and the"
                " poles."
            )
        named = {"t-": self.t_minus, "opt": t_cut - (t_cut * (t_cut - self.t_minus)) ** 0.5}
        t0 = named[self.t0] if isinstance(self.t0, str) else self.t0
        z = z_map(t, t_cut, t0) - z_map(0.0, t_cut, t0) * (self.kind == "BSZ")
        return z[:, None] ** k / (1 - t / pole)[:, None]

    def _equal_first_terms(self, terms: Collection[Coefficient]) -> list[tuple[str, str, float]]:
        """Each (name, other, factor) says that a_0 of `name` is factor times that of `other`."""
        M, m = self.masses
        if self.kind == "BSZ":
            A12_over_A0 = (M**2 - m**2) / (8 * M * m)
            return [("f0", "f+", 1.0), ("A12", "A0", A12_over_A0), ("T2", "T1", 1.0)]
        if self.kind == "BGL" and ("F1", 0) in terms and CHANNELS[self.channel].t0 == "t-":
            # F1 = (M - m) f at zero recoil, where z = 0.
            zero_recoil = np.array([self.t_minus])
            f = self._powers("f", zero_recoil, 1, "").item()
            F1 = self._powers("F1", zero_recoil, 1, "").item()
            return [("F1", "f", (M - m) * f / F1)]
        if self.t0 != "t-":
            return []
        left_out = [name for name in ("A_perp", "T5_perp") if (name, 0) not in terms]
        return [(name, name.replace("perp", "long"), 1.0) for name in left_out]

    def fixed(self, terms: Collection[Coefficient]) -> dict[Coefficient, tuple[Coefficient, float]]:
        """First coefficients that a relation makes a multiple of another. A meson's hold even if
        they are listed.
        """
        return {
            Coefficient(name, 0): (Coefficient(other, 0), factor)
            for name, other, factor in self._equal_first_terms(terms)
            if (other, 0) in terms
        }

    def weights(
        self, columns: Mapping[Coefficient, int], size: int
    ) -> dict[Coefficient, np.ndarray]:
        """Each coefficient of the series, by its weights on those given."""
        given = {term: np.eye(size)[column] for term, column in columns.items()}
        fixed = self.fixed(columns)
        return given | {term: factor * given[other] for term, (other, factor) in fixed.items()}

    def design(
        self, columns: Mapping[Coefficient, int], size: int, t: Array, label: str
    ) -> tuple[list[str], np.ndarray]:
        """The form factors, and the matrix from the coefficients, each in its column, to their
        values at every t.
        """
        weights = self.weights(columns, size)
        names = list(dict.fromkeys(term.form_factor for term in columns))
        blocks = []
        for name in names:
            count = 1 + max(term.power for term in columns if term.form_factor == name)
            if lacking := [k for k in range(count) if (name, k) not in weights]:
                raise InputError(
                    f"{label}: {name} lacks its coefficient a{lacking[0]}, and no relation"
                    " fixes it."
                )
            to_terms = np.array([weights[Coefficient(name, k)] for k in range(count)])
            blocks.append(self._powers(name, np.asarray(t), count, label) @ to_terms)
        return names, np.vstack(blocks)


_B0 = 5.27966
_BPLUS = 5.27934
_BS = 5.36692
BSZ = "arXiv:1503.05534"
GKVD = "arXiv:1811.00983"
_TO_S = {"0-": 5.367, "1-": 5.415, "1+": 5.830}
_TO_D = {"0-": 5.279, "1-": 5.324, "1+": 5.716}
_OF_BSZ = {  # the masses and poles with which flavio 2.7.1 reads the files of these papers
    (GKVD, "B->pi"): ((_BPLUS, 0.1349768), {"0+": 5.540, "1-": 5.325}),
    (GKVD, "B->K"): ((_B0, 0.497611), {"0+": 5.630, "1-": 5.415}),
    (GKVD, "B->D"): ((_BPLUS, 1.86484), {"0+": 6.420, "1-": 6.330}),
    (GKVD, "B->D*"): ((_B0, 2.00685), {"0-": 6.275, "1-": 6.330, "1+": 6.767}),
    (GKVD, "B->K*"): ((_B0, 0.89555), {"0-": 5.336, "1-": 5.412, "1+": 5.829}),
    (GKVD, "B->rho"): ((_B0, 0.77526), {"0-": 5.279, "1-": 5.325, "1+": 5.724}),
    (BSZ, "B->K*"): ((_B0, 0.89555), _TO_S),
    (BSZ, "Bs->phi"): ((_BS, 1.019461), _TO_S),
    (BSZ, "B->rho"): ((_B0, 0.77526), _TO_D),
    (BSZ, "B->omega"): ((_B0, 0.78266), _TO_D),
    (BSZ, "Bs->K*"): ((_BS, 0.89555), _TO_D),
}
_NO_POLE = 1e9
_FLAVIO_DEFAULTS = {  # where they are not the published ones above; it has no poles for B->D*
    "B->pi": ((_BPLUS, 0.1349768), {"0+": _NO_POLE, "1-": 5.319}),
    "B->D": ((_BPLUS, 1.86484), {"0+": _NO_POLE, "1-": _NO_POLE}),
    "Bs->K": ((_BS, 0.493677), {"0+": 5.63, "1-": 5.3252}),
}
_OF_BARYONS: dict[str, dict[str, Any]] = {  # as in EOS 1.0.21
    "DM2016": {
        "channel": "Lambda_b->Lambda",
        "t_cut": (5.279 + 0.494) ** 2,
        "poles": {"0+": 5.711, "1-": 5.416, "0-": 5.367, "1+": 5.750},
    },
    "DKMR2017": {
        "channel": "Lambda_b->Lambda_c",
        "t_cut": "pole",
        "poles": {"0+": 6.725, "1-": 6.332, "0-": 6.276, "1+": 6.768},
    },
}


def flavio_series(channel: str) -> Series:
    """That with which flavio reads a file of BSZ coefficients."""
    known = {name: constants for (_, name), constants in _OF_BSZ.items()} | _FLAVIO_DEFAULTS
    if channel not in known:
        raise InputError(
            f"flavio reads such files for {', '.join(known)}; not for {channel}. The format eos"
            " takes any."
        )
    return Series("BSZ", channel, *known[channel])


def series_named(
    name: str, channel: str | None, own: Mapping[str, Any], label: str, paper: str | None = None
) -> Series:
    """`own` are the user's constants. Of two papers with BSZ constants for a channel, `paper` comes
    first.
    """
    if (kind := next((each for each in KINDS if each.lower() == name.lower()), None)) is None:
        raise unknown("series", name, KINDS)
    if kind in _OF_BARYONS:
        given: dict[str, Any] = {"kind": "z", "t0": "t-"} | _OF_BARYONS[kind]
    else:
        given = {"kind": kind, "channel": channel}
    if channel not in (None, given["channel"]):
        raise InputError(
            f"{label}: the series {kind} has the poles and cuts of {given['channel']}, and these"
            f" coefficients are of {channel}. State their own, as in"
            " FILE#series=z#t_cut=29.3#t0=t-#poles=1-:5.325,0+:5.655,0-:5.279,1+:5.706."
        )
    if given["channel"] not in CHANNELS:
        raise InputError(
            f"{label}: state the channel of its series, as"
            f" FILE#channel={given['channel'] or 'B_K'}. It must be built in."
        )
    row = CHANNELS[given["channel"]]
    papers = [
        each for each in (paper or GKVD, GKVD, BSZ) if (each, channel) in _OF_BSZ and kind == "BSZ"
    ]
    if papers:
        given |= dict(zip(("masses", "poles"), _OF_BSZ[papers[0], str(channel)], strict=True)) | {
            "source": papers[0]
        }
    needed = {"z": ("t_cut", "t0", "poles"), "BSZ": ("masses", "poles")}.get(kind, ())
    if lacking := [key for key in needed if key not in given | dict(own)]:
        raise InputError(
            f"{label}: the series {kind} of {channel} needs {', '.join(lacking)}. State them, as in"
            " FILE#masses=5.28,0.14#poles=1-:5.3,0+:none#t_cut=29.3#t0=opt. t_cut may also be t+"
            " or pole, and t0 may be t-."
        )
    if unused := [key for key in own if key != "masses" and kind in ("BGL", "w")]:
        raise InputError(f"{label}: the series {kind} takes no {unused[0]}. Leave it out.")
    given = {"masses": (row.M, row.m), **given, **own}
    return Series(**given)
