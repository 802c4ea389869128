"""From names to spin structures, and to their form factors."""

import functools
import re
from collections.abc import Collection

from ..._base.errors import unknown
from ..names import CAPITALS, bare, form_factor_name
from .baryon import BARYON
from .excited_baryon import EXCITED_BARYON
from .pseudoscalar import PSEUDOSCALAR
from .structure import Derived, Spin, itself
from .vector import VECTOR

SPINS = {each.name: each for each in (PSEUDOSCALAR, VECTOR, BARYON, EXCITED_BARYON)}
BOUNDS = ("1-", "0+", "T", "1+", "0-", "T5")


def spin_named(name: object) -> Spin:
    text = {"0.0": "0", "1.0": "1", "0.5": "1/2", "1.5": "3/2"}.get(str(name), str(name))
    if text not in SPINS:
        raise unknown("spin of the daughter:", name, SPINS)
    return SPINS[text]


def spin_of(form_factors: Collection[str], own: Collection[str]) -> Spin:
    """The first that has the most of these form factors. A baryon's that the user defined keep the
    user's relations.
    """
    mesons = {*PSEUDOSCALAR.outer, *VECTOR.outer}
    standard = {name for name in form_factors if name in mesons or name not in own}
    return max(SPINS.values(), key=lambda each: len(standard & set(each.outer)))


def _plain_spelling(name: str) -> str:
    """One spelling of f_⊥ and f_perp; of h~+ and \\tilde h_+; and of V_long and EOS's f_long^V and
    f_long12^V.
    """
    if (standard := form_factor_name(name)) in CAPITALS:
        return standard
    key = re.sub(r"\((q2|w|t)\)$", "", bare(name)).replace("⊥", "perp").replace("plus", "+")
    key = re.sub(r"(∥|\|\||parallel|para)$", "par", key)
    key = re.sub(r"^(h~|h\u0303|(wide)?tildeh)", "htilde", key)
    return re.sub(r"^f(time|long|perp32|perp)(?:12)?(v|a|t|t5)$", r"\2\1", key)


@functools.lru_cache(maxsize=1024)
def standard_name(spin: str, name: str) -> str | None:
    """The name that a spin structure has for a form factor of any basis, or None."""
    known = (*SPINS[spin].outer, *SPINS[spin].derived)
    return next((each for each in known if _plain_spelling(each) == _plain_spelling(name)), None)


def derived_from(spin: Spin, name: str) -> Derived | None:
    found = standard_name(spin.name, name)
    return None if found is None else spin.derived.get(found, itself(found))


def curved_name(name: str) -> str | None:
    """R0, R1, R2 or F: the form factors of a vector daughter that are not linear in the
    coefficients.
    """
    return next(
        (each for each in (*VECTOR.ratios, "F") if _plain_spelling(each) == _plain_spelling(name)),
        None,
    )


def is_form_factor(name: str) -> bool:
    return bool(curved_name(name)) or any(standard_name(spin, name) for spin in SPINS)
