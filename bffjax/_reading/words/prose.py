"""What titles, comments and names say of a file's numbers.

Text that is not used is quoted in every result, and that is what keeps a number from being silently
wrong. The patterns here add a refusal for some common ways to speak of a scale, a unit, a sign or
an inverse. They can never be complete, and are not to grow. No number is changed on the strength of
a part of a sentence.
"""

import math
import re
from collections.abc import Collection, Iterable
from typing import NamedTuple

from ..._base.errors import InputError
from .numbers import plain
from .units import Unit, unit_or_none

_MOST_QUOTED = 200


class Text(NamedTuple):
    where: str  # such as "line 3"
    words: str
    line: int = 0  # in a table's file
    is_in_row: bool = False

    def __str__(self) -> str:
        return f"{self.where}, {self.quoted}"

    @property
    def quoted(self) -> str:
        words = " ".join(self.words.split())
        return repr(words if len(words) <= _MOST_QUOTED else f"{words[:_MOST_QUOTED]}...")

    @property
    def is_name(self) -> bool:
        """That of the file, which every result shows anyway."""
        return self.where == "its name"

    @property
    def is_waiver(self) -> bool:
        return bool(re.fullmatch(r"text\s*[:=,;\t]\s*ignore", self.words.strip().lower()))

    def require_known(
        self, label: str, factors: Iterable[float], topics: Collection[str], remedy: str = ""
    ) -> None:
        """A text may give one of these factors, and speak of these topics, which the file settles
        in other ways.
        """
        claims = claims_of(self)
        new_topics = [topic for topic in claims.topics if topic not in topics]
        if claims.unit:
            scale = claims.unit.factor
            if not any(math.isclose(scale, factor, rel_tol=1e-5) for factor in factors):
                new_topics.insert(0, "a scale")
        if new_topics:
            topic = new_topics[0]
            raise InputError(
                f"{label}: {self}, speaks of {topic}, and is not understood."
                f" {remedy or _REMEDIES[topic]} If it does not bear on the numbers, remove it, or"
                " state FILE#text=ignore."
            )


def name_of_file(name: str, where: str = "its name") -> Text:
    """A file's name as words: invCov_x100.txt is "inv Cov x100"."""
    stem = re.sub(r"(\.[a-zA-Z][a-zA-Z0-9]*)+$", "", name)
    word_breaks = r"_|(?<![0-9]e)-|(?<=[a-z]{3})(?=[A-Z]|x[0-9])"
    return Text(where, re.sub(word_breaks, " ", stem))


# The patterns are for text in lower case, as `_plain_words` leaves it. Each is beside an example.


def _any_of(*patterns: str) -> str:
    return "|".join(patterns)


_NUMBER = r"[0-9]*\.?[0-9]+"
_POWER = _any_of(
    r"10\^\(?[-+]?[0-9]{1,2}\)?",  # 10^-4
    r"1(?:\.0*)?[ed][-+]?[0-9]{1,2}",  # 1e-4
)
# A quantity with its unit is a fact about the calculation, and no unit of the table.
_QUANTITY = (
    rf"(?<![\w^.])(?<!\^-)(?<!units of )(?!{_POWER}|1 ?[×x*])"  # what is no factor
    rf"{_NUMBER}(?:e[-+]?[0-9]+)?"  # a value
    rf"(?:\([0-9.]+\)| ?± ?{_NUMBER})*\)?"  # its errors
    r"(?: ?[×x*] ?10\^-?[0-9]+(?: ?gev)?"  # and a power of ten,
    r"| ?(?:[gmk]ev|fm|[pn]s|[pfa]b)\b(?:\^-?[0-9])?"  # or a unit,
    r"| ?(?:%|per ?cent)(?! ?(?:c\.?l|conf)))"  # or percent, but no confidence level
)
_COUNTED = r"(?:samples|draws|events|config\w*|pairs|toys|decays|measurements|replicas)"
_SMALL = r"(?:cut|tolerance|precision|accuracy|residual|\|?v ?[uc][bsd]\|?)"
_TIMES = (
    r"(?:×|\*|(?<![a-z0-9])x|times|(?:multiplied|(?:re)?scaled|divided) by(?: a factor(?: of)?)?)"
)
_UNIT = r"(?: ?/? ?(?:[gmk]ev|[npf]s)\b(?:\^\(?[-+]?[0-9/.]+\)?)?)"
_SCALE = re.compile(
    rf"(?P<times>{_TIMES} ?)?(?<![0-9a-wyz.])(?P<scale>{_POWER}|(?(times)10{{2,}}|(?!)))"
    rf"(?![\w.][0-9]|\w)(?P<unit>{_UNIT}*)"
    r"(?P<after> ?(?:×|\*|x\b|times))?"
)
# Such a quantity is a fact about the calculation, and no unit of the table.
_FACTS = re.compile(
    _any_of(
        _QUANTITY,  # 310(2) mev
        rf"(?:{_POWER}) (?:\w+ )?{_COUNTED}",  # 10^4 bootstrap samples
        rf"{_SMALL} ?(?:of|=|at|:)? ?(?:{_POWER})",  # svd cut of 1e-6
        r"a\^-1(?= ?=)",  # a^-1 = 2.4 gev
        r"inverse (?:lattice spacing|(?:femto|pico|atto)barn|problem|moment|laplace)",
        r"per ?cent[- ]level",
        r"(?:68(?:\.[0-9]+)? ?% ?(?:c\.?l|conf))",  # 68 % cl, which is the usual error
        r"form[ -]factors?(?= ?(?:of|=|:)? ?[0-9])",  # form factor 1, which is no "factor 1"
        r"(?:units of |in )?(?:physical units|gev(?:/c)?\)?(?:\^\(?[12]\)?)?(?![\^\w]))",
    )
)
_TOPICS = {
    "an inverse": _any_of(
        r"invers|inverted|\binv\b",
        r"\bi(?:nv)?co[vr]|co(?:v|rr)inv|\bcinv",  # icov, covinv
        r"(?:precision|weight|information) matrix",
        r"hessian|cholesky",
        r"fisher(?= inf| mat|$)(?<!\. fisher)",  # but not an author, r. fisher
        r"\b(?:c|v|cov\w*|sigma)\)?\^\(?-1",  # c^-1
    ),
    "a scale": _any_of(
        rf"(?<![0-9a-wyz.])(?:{_POWER})(?!\w)",  # 1e-3
        rf"(?<![0-9]){_TIMES} ?10+\b",  # x 100
        r"\b10+ ?(?:×|\*|times|x\b(?! ?[0-9]))",  # 100 x, but not a lattice of 100 x 48
        r"/ ?100+\b",
        r"(?:multipl(?:y|ied)|divided?)\b.{0,40}\bby\b",
        r"rescaled|\bscaled (?:by|up|down|with)",
        r"per ?mil|‰|\bppm\b|\be-[0-9]",
        r"(?:times|by|in|of) (?:a |one |ten )*(?:hundred|thousand|million)",
        r"\b(?:scale(?: factor)?|factor) ?(?:of|is|=|:)? ?-?\.?[0-9]",  # a factor of 2
        r"(?:errors?|uncertaint\w+) (?:are )?(?:squared|variances)",
        r"squared (?:err|unc)|(?:as|are) variances",
        r"9[059](?:\.[0-9]+)? ?% ?(?:c\.?l|conf)",  # 95 % cl
        r"\b[23][ -]?(?:sigma|σ) (?:err|unc)",  # 2 sigma errors
        r"(?:errors|uncertainties) (?:are |at )+[23][ -]?(?:sigma|σ)",
    ),
    "percentages": r"%|per ?cent|\bpct\b",
    "relative errors": _any_of(
        r"\b(?:rel\b\.?|relative|fractional) (?:\w+ )?(?:err|unc|cov)",  # rel. stat errors
        r"(?:errors|uncertainties) (?:are )?(?:relative|fractional)",
    ),
    "a unit": _any_of(
        r"\bunits? of\b",
        r"\b(?:lattice|lat|r ?[01]|w ?0|sommer|arbitrary) ?units",
        r"\ba\^\(?-?[12]|\baq\b",  # powers of the lattice spacing
        r"\b[mk]ev\b|\bfm\^?\(?-[12]",
        r"\b[pnf]s\^\(?-1|/ ?[pnf]s\b",  # ps^-1
        r"\bin degrees",
    ),
    "a density": _any_of(
        r"gev\^\(?-2|/ ?gev|per gev|per unit|bin width",
        r"\bd ?(?:br?|gamma|γ) ?/ ?d ?(?:q|w)",  # dbr/dq2
    ),
    "a sign": _any_of(
        r"(?<![\w)])-q\^?2|minus q\^?2|(?:euclidean|spacelike) q",
        r"(?:opposite|flipped|reversed|changed|wrong) signs?",
        r"signs?\b.{0,30}\b(?:flipped|reversed|changed|opposite|dropped|omitted)",
        r"negated|absolute values",
        r"(?:times|×) ?\(?-1\b",
    ),
}


def _plain_words(words: str) -> str:
    """In lower case and without LaTeX, with one spelling of each sign."""
    words = plain(words[:2000]).lstrip('#%/! \t"')
    words = re.sub(r"\\(?:times|cdot)|·", "×", words)
    words = words.replace("**", "^").replace("\\pm", "±")
    words = re.sub(r"\\(?:mathrm|text\w*|rm|left|right)|\\[,;! ]|[${}\\~\"]", "", words)
    words = words.lower().replace("_", " ")
    words = re.sub(r"(?<=[gm]ev)([12])\b", r"^\1", words)
    return " ".join(words.split())


def _without_facts(words: str) -> str:
    def blank(fact: re.Match[str]) -> str:
        # After a power of ten or a slash, it belongs to a unit after all: 1e-6 gev, per 2 gev^2.
        is_in_unit = re.search(rf"(?:{_POWER}|/|per) ?$", words[: fact.start()])
        return fact[0] if is_in_unit else " "

    return _FACTS.sub(blank, words)


def _split_off_unit(words: str) -> tuple[Unit | None, str]:
    """The unit that exactly one phrase gives, and the words without that phrase."""
    phrases = list(_SCALE.finditer(words))
    if len(phrases) != 1:
        return None, words
    (phrase,) = phrases
    power = re.sub("[()]", "", phrase["scale"]).replace("d", "e")
    if re.fullmatch("100+", power):
        power = f"1e{len(power) - 1}"
    times = "x" if phrase["times"] or phrase["after"] else ""
    unit = unit_or_none(times + power + phrase["unit"])
    if not unit:
        return None, words
    before = re.sub(r"(?:in )?(?:units? of )?[\[(]?$", "", words[: phrase.start()])
    after = words[phrase.end() :].lstrip("])")
    return unit, before + after


_REMEDIES = {
    "an inverse": (
        "Give a matrix a file of its own, and state what it is, as FILE#matrix=inverse_covariance."
    ),
    "a scale": (
        "State the factor on the values and their errors, as in a line `# unit: 1e-3`; or multiply"
        " it in."
    ),
    "percentages": "Put a % in the heading of each column that is in percent.",
    "relative errors": "Say so in the heading of each such column, as in rel_error.",
    "a unit": (
        "Give q2 in GeV^2, and the unit of the values as in a line `# unit: MeV`. Convert lattice"
        " units first."
    ),
    "a density": (
        "State the unit, as in a line `# unit: 1e-6 GeV^-2`, or `# density: true` or false."
    ),
    "a sign": "Change the signs in the table; a column may also be headed -q2.",
}


class Claims(NamedTuple):
    """What a text says. `rest` lacks its one phrase that gives a unit, such as `x 10^-4` or
    `in 1e-6 GeV^-2`.
    """

    unit: Unit | None
    rest: str
    topics: list[str]  # that the rest speaks of


def claims_of(text: Text) -> Claims:
    words = _without_facts(_plain_words(text.words))
    unit, rest = _split_off_unit(words)
    topics = [topic for topic, pattern in _TOPICS.items() if re.search(pattern, rest)]
    return Claims(unit, " ".join(rest.split()), topics)


_FILLERS = (
    r"table|[0-9]+|all|the|are|is|given|listed|here|below|partial|"
    r"must|be|to|have|been|and|with|their|of"
)
_VALUES = (
    r"values?|form|factors?|branching|fractions?|ratios?|brs?|rates?|widths?|"
    r"[δΔ][bγ]|errors|uncertainties"
)


def is_about_the_values(claims: Claims) -> bool:
    """Whether a text says no more than that all values, with their errors, have its unit."""
    words = [word for word in re.findall(r"\w+", claims.rest) if not re.fullmatch(_FILLERS, word)]
    names_values = bool(set(words) - {"errors", "uncertainties"})
    return names_values and all(re.fullmatch(_VALUES, word) for word in words)
