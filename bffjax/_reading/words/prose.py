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
        speech = speech_of(self)
        is_new = speech.unit and not any(
            math.isclose(speech.unit.factor, each, rel_tol=1e-5) for each in factors
        )
        for topic in ["a scale"] * bool(is_new) + [
            each for each in speech.topics if each not in topics
        ]:
            raise InputError(
                f"{label}: {self}, speaks of {topic}, and is not understood."
                f" {remedy or _REMEDIES[topic]} If it does not bear on the numbers, remove it, or"
                " state FILE#text=ignore."
            )


def name_of_file(name: str, where: str = "its name") -> Text:
    stem = re.sub(r"(\.[a-zA-Z][a-zA-Z0-9]*)+$", "", name)
    return Text(where, re.sub(r"_|(?<![0-9]e)-|(?<=[a-z]{3})(?=[A-Z]|x[0-9])", " ", stem))


_NUMBER = r"[0-9]*\.?[0-9]+"
_POWER = r"10\^\(?[-+]?[0-9]{1,2}\)?|1(?:\.0*)?[ed][-+]?[0-9]{1,2}"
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
    rf"(?<![\w^.])(?<!\^-)(?<!units of )(?!{_POWER}|1 ?[×x*]){_NUMBER}(?:e[-+]?[0-9]+)?"
    rf"(?:\([0-9.]+\)| ?± ?{_NUMBER})*\)?"
    rf"(?: ?[×x*] ?10\^-?[0-9]+(?: ?gev)?| ?(?:[gmk]ev|fm|[pn]s|[pfa]b)\b(?:\^-?[0-9])?"
    r"| ?(?:%|per ?cent)(?! ?(?:c\.?l|conf)))"
    rf"|(?:{_POWER}) (?:\w+"
    r" )?(?:samples|draws|events|config\w*|pairs|toys|decays|measurements|replicas)"
    r"|(?:cut|tolerance|precision|accuracy|residual|\|?v ?[uc][bsd]\|?) ?(?:of|=|at|:)?"
    rf" ?(?:{_POWER})"
    r"|a\^-1(?= ?=)|inverse (?:lattice spacing|(?:femto|pico|atto)barn|problem|moment|laplace)|per"
    r" ?cent[- ]level"
    r"|(?:68(?:\.[0-9]+)? ?% ?(?:c\.?l|conf))|form[ -]factors?(?= ?(?:of|=|:)? ?[0-9])"
    r"|(?:units of |in )?(?:physical units|gev(?:/c)?\)?(?:\^\(?[12]\)?)?(?![\^\w]))"
)
_TOPICS = {
    "an inverse": (
        r"invers|inverted|\binv\b|\bi(?:nv)?co[vr]|co(?:v|rr)inv|\bcinv"
        r"|(?:precision|weight|information) matrix"
        r"|hessian|fisher(?= inf| mat|$)(?<!\. fisher)|cholesky|\b(?:c|v|cov\w*|sigma)\)?\^\(?-1"
    ),
    "a scale": (
        rf"(?<![0-9a-wyz.])(?:{_POWER})(?!\w)|(?<![0-9]){_TIMES} ?10+\b"
        r"|\b10+ ?(?:×|\*|times|x\b(?! ?[0-9]))|/ ?100+\b"
        r"|(?:multipl(?:y|ied)|divided?)\b.{0,40}\bby\b|rescaled|\bscaled (?:by|up|down|with)|per"
        r" ?mil|‰|\bppm\b|\be-[0-9]"
        r"|(?:times|by|in|of) (?:a |one |ten )*(?:hundred|thousand|million)"
        r"|\b(?:scale(?: factor)?|factor) ?(?:of|is|=|:)? ?-?\.?[0-9]"
        r"|(?:errors?|uncertaint\w+) (?:are )?(?:squared|variances)"
        r"|squared (?:err|unc)|(?:as|are) variances|9[059](?:\.[0-9]+)? ?% ?(?:c\.?l|conf)"
        r"|\b[23][ -]?(?:sigma|σ) (?:err|unc)|(?:errors|uncertainties) (?:are |at )+[23]["
        r" -]?(?:sigma|σ)"
    ),
    "percentages": r"%|per ?cent|\bpct\b",
    "relative errors": (
        r"\b(?:rel\b\.?|relative|fractional) (?:\w+ )?(?:err|unc|cov)"
        r"|(?:errors|uncertainties) (?:are )?(?:relative|fractional)"
    ),
    "a unit": (
        r"\bunits? of\b|\b(?:lattice|lat|r ?[01]|w ?0|sommer|arbitrary)"
        r" ?units|\ba\^\(?-?[12]|\baq\b"
        r"|\b[mk]ev\b|\bfm\^?\(?-[12]"
        r"|\b[pnf]s\^\(?-1|/ ?[pnf]s\b|\bin degrees"
    ),
    "a density": (
        r"gev\^\(?-2|/ ?gev|per gev|per unit|bin width|\bd ?(?:br?|gamma|γ) ?/ ?d ?(?:q|w)"
    ),
    "a sign": (
        r"(?<![\w)])-q\^?2|minus q\^?2|(?:opposite|flipped|reversed|changed|wrong)"
        r" signs?|negated|absolute values"
        r"|signs?\b.{0,30}\b(?:flipped|reversed|changed|opposite|dropped|omitted)"
        r"|(?:times|×) ?\(?-1\b|(?:euclidean|spacelike) q"
    ),
}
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


class Speech(NamedTuple):
    """What a text says. `rest` lacks its one phrase that gives a unit, such as `x 10^-4` or
    `in 1e-6 GeV^-2`.
    """

    unit: Unit | None
    rest: str
    topics: list[str]  # that the rest speaks of


def speech_of(text: Text) -> Speech:
    words = re.sub(r"\\(?:times|cdot)|·", "×", plain(text.words[:2000]).lstrip('#%/! \t"')).replace(
        "**", "^"
    )
    words = re.sub(
        r"\\(?:mathrm|text\w*|rm|left|right)|\\[,;! ]|[${}\\~\"]", "", words.replace("\\pm", "±")
    )
    words = " ".join(
        re.sub(r"(?<=[gm]ev)([12])\b", r"^\1", words.lower().replace("_", " ")).split()
    )
    words = _FACTS.sub(
        lambda fact: (
            fact[0] if re.search(rf"(?:{_POWER}|/|per) ?$", words[: fact.start()]) else " "
        ),
        words,
    )
    unit = None
    if len(found := list(_SCALE.finditer(words))) == 1:
        (match,) = found
        power = re.sub(
            r"^10(0+)$", lambda zeros: f"1e{1 + len(zeros[1])}", match["scale"].replace("d", "e")
        )
        unit = unit_or_none(
            "x" * bool(match["times"] or match["after"]) + re.sub("[()]", "", power) + match["unit"]
        )
        if unit:
            words = re.sub(r"(?:in )?(?:units? of )?[\[(]?$", "", words[: match.start()]) + words[
                match.end() :
            ].lstrip("])")
    return Speech(
        unit,
        " ".join(words.split()),
        [topic for topic, pattern in _TOPICS.items() if re.search(pattern, words)],
    )


_FILLERS = (
    r"table|[0-9]+|all|the|are|is|given|listed|here|below|partial|"
    r"must|be|to|have|been|and|with|their|of"
)
_VALUES = (
    r"values?|form|factors?|branching|fractions?|ratios?|brs?|rates?|widths?|"
    r"[δΔ][bγ]|errors|uncertainties"
)


def is_about_the_values(speech: Speech) -> bool:
    """Whether a text says no more than that all values, with their errors, have its unit."""
    words = [word for word in re.findall(r"\w+", speech.rest) if not re.fullmatch(_FILLERS, word)]
    return bool(set(words) - {"errors", "uncertainties"}) and all(
        re.fullmatch(_VALUES, word) for word in words
    )
