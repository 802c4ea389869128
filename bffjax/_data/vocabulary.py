"""The one vocabulary of uncertainties: what a column heading, an error label or a matrix's name
means.

A name is split into words, and every word must be known. Only the name of a component is free.
"""

import functools
import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

_WORDS = {
    "error": (
        "err errs error errors sigma std stddev stdev sd sdev unc uncert uncertainty uncertainties"
        " deviation"
    ),
    "total": "tot total combined comb full overall sum quad quadrature all",
    "stat": "stat stats statistical statistic statistics",
    "syst": "sys syst systs systematic systematics",
    "upper": "up upper plus + hi high pos positive",
    "lower": "down dn lower minus - lo low neg negative",
    "relative": "rel relative frac fractional",
    "percent": "% percent percentage pct",
    "q2": "q2 qsq qsquared t x",
    "w": "w recoil",
    "correlation": "corr correlation correlations rho",
    "covariance": "cov covariance covariances",
    "": (
        "value values val mean central ff y abs absolute standard of on in the matrix coefficient"
        " coefficients"
    ),
    # These change what the numbers mean, in ways that no reader supports.
    "unsupported": (
        "var variance squared sq log ln ratio scale scaled rescaled inflated cl ci max min inv"
        " inverse ppm permille permil factor weight 2sigma 3sigma 90 95 99"
    ),
}
_MATRICES = {"correlation", "covariance"}
_ALSO_SOURCES = ("scale", "factor", "weight", "ratio", "x", "t", "w", "q2", "ff")
_SCALED = re.compile(
    r"10\s*\$?(\^|\*\*|[⁻¹²³⁴-⁹])|[0-9][eE][-+]?[0-9]|(?<![0-9])([x×*/]|times)[\s_]*10+\b"
    r"|\b10+\s*[x×*]|‰|\b[23][ _]?(sigma|σ)"
)
_CORRELATION = re.compile(
    r"\b(?:(?P<none>(?:un|un |not |non )correlated|uncorr?)"
    r"|(?P<full>(?:fully|completely|100 %) corr(?:elated)?)|correlated|common)"
    r"(?: (?:between|across|among|to) (?:all )?(?:bins|points|rows))?\b"
)
_SHORT = re.compile(r"(?P<none>)(?P<full>)\bcorr?\b")  # as in HEPData's "sys,corr"
_ROLES = {word: role for role, words in _WORDS.items() for word in words.split()}
_GLUED = sorted(
    (word for word in _ROLES if len(word) > 1 and word not in ("of", "on", "in")),
    key=len,
    reverse=True,
)


class Meaning(NamedTuple):
    """
    Attributes:
        kind: "error", "correlation" or "covariance".
        part: The component, as words such as ("syst", "lumi"); empty for the whole uncertainty.
        total: It is said to be a total: of everything, or of the components that start with `part`.
        side: "upper", "lower" or None.
        per_value: For a relative error, the share of the value that 1 stands for; else None.
        of: "value", or the abscissa, "q2" or "w".
        is_shared: The error is fully correlated between the rows.
    """

    kind: str = "error"
    part: tuple[str, ...] = ()
    total: bool = False
    side: str | None = None
    per_value: float | None = None
    of: str = "value"
    is_shared: bool = False

    def __str__(self) -> str:
        size = {None: "", 1.0: "relative", 0.01: "percentage"}[self.per_value]
        whole = "total" if self.total or not self.part else ""
        words = (
            "the",
            self.side,
            size,
            whole,
            *self.part,
            self.kind,
            "" if self.of == "value" else f"of {self.of}",
        )
        return " ".join(word for word in words if word)


@functools.lru_cache(maxsize=4096)
def _unglued(word: str) -> tuple[str, ...] | None:
    """`staterr` as known words; None if it is not made of them."""
    if word in _ROLES:
        return (word,)
    for start in _GLUED:
        if word.startswith(start) and (rest := _unglued(word[len(start) :])) and rest[0] in _GLUED:
            return (start, *rest)
    return None


def words_of(text: str, limit: int = 200) -> list[str]:
    plain = unicodedata.normalize("NFKC", text[:limit]).replace("σ", " sigma ").replace("−", "-")
    plain = re.sub(r"\\(mathrm|rm|text|textrm)(?![a-z])|[\\${}^]|\*\*|\+/?-|±", "", plain)
    plain = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])|(?<=\w)-(?=\w)", " ", plain).lower()
    return [
        each for word in re.findall(r"[^\W_]+|[%+-]", plain) for each in _unglued(word) or (word,)
    ]


def _without_correlation(text: str, is_error: bool) -> tuple[str, str | None] | None:
    """`text` without its word on how the error is correlated, and "correlated", "uncorrelated" or
    None. The whole is None for such as "partly correlated" or "common to both sets".
    """
    kept = []
    verdicts = set()
    for segment in re.split(r"[(),;:\[\]]", text[:200]):
        words = " ".join(words_of(segment))
        match = _CORRELATION.search(words) or (is_error and _SHORT.search(words))
        if not match:
            kept.append(segment)
            continue
        rest = f"{words[: match.start()]} {words[match.end() :]}".split()
        is_plain = all(word in _ROLES and word != "%" for word in rest)
        if not (is_plain or match["none"] or (match["full"] and "not" not in rest)):
            return None
        verdicts.add("uncorrelated" if match["none"] else "correlated")
        kept.append(" ".join(rest))
    is_unclear = any("correl" in word and word not in _ROLES for word in words_of(" ".join(kept)))
    if len(verdicts) > 1 or is_unclear:
        return None
    return (" , ".join(kept), verdicts.pop()) if verdicts else (text, None)


def has_unclear_correlation(name: str) -> bool:
    return _without_correlation(name, is_error=True) is None


def _is_in_other_units(text: str, is_error: bool) -> bool:
    """Such a heading must not pass for the name of a component."""
    start = text[:200]
    names_a_unit = re.search(r"(?i)[mk]ev|lat\w*[ _]units", start)
    return bool(_SCALED.search(start) or (names_a_unit and not is_error))


def _roles_and_names(
    words: Sequence[str], verdict: str | None, is_error: bool
) -> tuple[set[str], tuple[str, ...]]:
    """What the known words say, and the other words, which name the source of an error."""
    roles = {_ROLES[word] for word in words if word in _ROLES}
    names = [word for word in words if word not in _ROLES]
    if verdict:
        names.append(verdict)
    if not is_error:
        return roles, tuple(names)
    # A label such as "sys,energy scale" or "sys,correlation" only names its source.
    names += sorted(roles & _MATRICES)
    names += [word for word in words if word in _ALSO_SOURCES]
    roles = {_ROLES[word] for word in words if word in _ROLES and word not in names}
    return roles - _MATRICES, tuple(names)


def meaning_of(text: str, is_error: bool = False) -> Meaning | None:
    """What `text` names; None if it is no uncertainty, or one that is not understood.

    Where the context shows that it `is_error`, as for a label in HEPData, any words may name a
    component.
    """
    if _is_in_other_units(text, is_error):
        return None
    split = _without_correlation(text, is_error)
    if not split:
        return None
    rest, verdict = split
    words = words_of(rest)
    roles, names = _roles_and_names(words, verdict, is_error)
    matrices = roles & _MATRICES
    sides = roles & {"upper", "lower"}
    groups = [name for name in ("stat", "syst") if name in roles]
    both = len(groups) > 1  # "stat+syst" is their total, and its plus is no side

    is_plain_total = "total" in roles and not names
    if not (is_error or matrices or groups or verdict or "error" in roles or is_plain_total):
        return None
    is_ambiguous = len(sides) > 1 or len(matrices) > 1 or (both and names)
    if is_ambiguous or "unsupported" in roles:
        return None
    if both and "+" in words:
        sides = set()
    return Meaning(
        kind=min(matrices, default="error"),
        part=() if both else (*groups, *names),
        total=both or "total" in roles,
        side=min(sides, default=None),
        per_value=0.01 if "percent" in roles else 1.0 if "relative" in roles else None,
        of="q2" if "q2" in roles else "w" if "w" in roles else "value",
        is_shared=verdict == "correlated" and not matrices,
    )


def component_name(text: str) -> str:
    """The name under which an error budget lists a component: `stat` for `err_stat_up`."""
    return "".join(word for word in words_of(text) if _ROLES.get(word, "stat") in ("stat", "syst"))


def groups_in(prose: str) -> list[str]:
    """Which of "stat" and "syst" a description mentions. That is a reason to ask, never
    to decide.
    """
    roles = {_ROLES.get(word) for word in words_of(prose, limit=2000)}
    return [group for group in ("stat", "syst") if group in roles]
