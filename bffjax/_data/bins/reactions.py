"""Reactions such as `B+ --> PI0 E+ NUE`, read whole or not at all."""

import re
from typing import NamedTuple

from ..._base.errors import InputError, unknown
from ..._expansion.modes import PARENTS
from ..._expansion.names import HADRONS, bare

_LEPTONS = {"e": "e", "electron": "e", "positron": "e", "mu": "mu", "muon": "mu", "tau": "tau"}
_LEPTONS |= dict.fromkeys(("l", "ell", "lepton", "light"), "l")
_LEPTON = "|".join(sorted(_LEPTONS, key=len, reverse=True))
_CHARGE = r"\+-|-\+|\+/-|pm|mp|±|∓|[-+0]"
_FAMILY = r"lambda|b|d|k|pi|rho|omega|phi|etaprime|eta'|eta|j/psi|jpsi|p"
_MARK = rf"{_CHARGE}|\*|/?s|/?c|/?b|\((?:770|782|892|1020|2007|2010|2112|1s|s0?)\)"
_HADRON = re.compile(rf"({_FAMILY})((?:{_MARK})*)")
_REACTION = re.compile(
    rf"((?:{_FAMILY})(?:{_MARK})*?)(?:-+>|(?:long)?rightarrow|to)((?:{_FAMILY})(?:{_MARK})*)"
    rf"(?:({_LEPTON})(?:{_CHARGE})?(?:nu(?:{_LEPTON})?)?|nu(?:{_LEPTON})?({_LEPTON})(?:{_CHARGE})?)?"
)


class Reaction(NamedTuple):
    """What a reaction leaves open is None. The lepton "l" is a light one."""

    channel: str
    parent: str | None
    lepton: str | None


class _Hadron(NamedTuple):
    name: str
    charged: bool | None


def _plain(text: str) -> str:
    """`text` without markup, and without the bars of antiparticles, whose rates are the same."""
    key = re.sub(r"\(?\+c\.?c\.?\)?$", "", bare(text))
    return re.sub(r"star|ast", "*", re.sub(r"overline|bar|anti-?|~", "", key))


def _hadron(text: str) -> _Hadron | None:
    if not (match := _HADRON.fullmatch(text)):
        return None
    marks = [mark.strip("/") for mark in re.findall(_MARK, match[2])]
    charges = [mark for mark in marks if re.fullmatch(_CHARGE, mark)]
    flavour = "".join(mark for mark in marks if mark in ("s", "c", "b"))
    if match[1] == "k" and (flavour == "s" or {"(s)", "(s0)"} & set(marks)):
        return None  # a K_S is half of a K0, and tables differ on whether they correct for that
    name = HADRONS.get(match[1] + flavour + "*" * marks.count("*"))
    return (
        _Hadron(name, charges[0] != "0" if charges else None) if name and len(charges) < 2 else None
    )


def _parent(hadron: _Hadron) -> str | None:
    if hadron.name not in ("B", "D"):
        return hadron.name
    return None if hadron.charged is None else hadron.name + "0+"[hadron.charged]


def reaction(text: str) -> Reaction | None:
    """None unless all of `text` is a semileptonic decay to one hadron, with or without
    its leptons.
    """
    match = _REACTION.fullmatch(_plain(text)) if len(text) < 300 else None
    parent, daughter = (_hadron(match[1]), _hadron(match[2])) if match else (None, None)
    if not (match and parent and daughter) or parent.name not in PARENTS.values():
        return None
    # The lepton carries off one unit of charge, so one hadron's charge gives the other's.
    if parent.charged is not None and parent.charged == daughter.charged:
        return None
    if parent.charged is None and daughter.charged is not None:
        parent = parent._replace(charged=not daughter.charged)
    return Reaction(
        f"{parent.name}->{daughter.name}", _parent(parent), _LEPTONS.get(match[3] or match[4])
    )


def parent_name(text: str) -> str:
    hadron = _hadron(_plain(str(text)))
    if hadron is None or (name := _parent(hadron)) not in PARENTS or name is None:
        raise unknown("parent", text, PARENTS)
    return name


def lepton_name(text: str) -> str:
    """ "e", "mu", "tau", or "l" for a light lepton."""
    if not (match := re.fullmatch(rf"({_LEPTON})s?(?:{_CHARGE})?", bare(str(text)))):
        raise InputError(
            f"Unknown or unsupported lepton {str(text)[:60]!r}. Choose from: e, mu, tau, l."
        )
    return _LEPTONS[match[1]]
