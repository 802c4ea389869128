"""The symbols of quantities and decays, in LaTeX and in HTML."""

import html
import re

from .._observables.table import OBSERVABLES

_FORM_FACTORS = {
    "f+": "f_+",
    "f0": "f_0",
    "fT": "f_T",
    "g": "g",
    "f": "f",
    "F1": r"\mathcal{F}_1",
    "F2": r"\mathcal{F}_2",
}
_FORM_FACTORS |= {"V": "V", "hV": "h_V"} | {f"A{i}": f"A_{{{i}}}" for i in (0, 1, 2, 12)}
_FORM_FACTORS |= {f"hA{i}": f"h_{{A_{i}}}" for i in (1, 2, 3)}
_FORM_FACTORS |= {f"T{i}": f"T_{{{i}}}" for i in (1, 2, 3, 23)} | {
    f"hT{i}": f"h_{{T_{i}}}" for i in (1, 2, 3)
}
_FORM_FACTORS |= {
    f"{current}_{part}": f"f^{{{current}}}_{{{index}}}"
    for current in ("V", "A", "T", "T5")
    for part, index in (("time", "t"), ("long", "0"), ("perp", r"\perp"), ("perp32", r"\perp,3/2"))
}
_FORM_FACTORS |= {f"R{i}": f"R_{i}" for i in range(3)} | {"h+": "h_+", "h-": "h_-", "hT": "h_T"}
_SYMBOLS = _FORM_FACTORS | {name: entry.symbol for name, entry in OBSERVABLES.items()}
UNITS = {"g": "GeV$^{-1}$", "f": "GeV", "F1": "GeV$^2$"}
UNITS |= {f"{name}(0)": UNITS[name] for name in ("g", "F1")}


def _coefficient_symbol(name: str, power: str) -> str:
    index = {"f+": "+", "f0": "0", "fT": "T"}.get(name, _FORM_FACTORS.get(name))
    return f"a_{{{index},{power}}}" if index else ""


def _mathematics(bare: str) -> str:
    if bare in _SYMBOLS:
        return _SYMBOLS[bare]
    if match := re.fullmatch(r"(.+)\[(\d+)\]", bare):
        return _coefficient_symbol(*match.groups())
    at_q2 = re.fullmatch(r"(.+)(\([-0-9.e]+\))", bare)
    if at_q2 and at_q2[1] in _FORM_FACTORS:
        return _FORM_FACTORS[at_q2[1]] + at_q2[2]
    return ""


def symbol(name: str) -> tuple[str, str]:
    """A quantity as (plain text, LaTeX mathematics). Only our own names become mathematics."""
    channel, colon, bare = name.rpartition(":")
    mathematics = _mathematics(bare)
    if not mathematics:
        return name, ""
    return (f"{channel}: " if colon else ""), mathematics


_PARTICLES = {
    "B": "B",
    "Bs": "B_s",
    "Bc": "B_c",
    "D": "D",
    "Ds": "D_s",
    "D*": "D^*",
    "Ds*": "D_s^*",
    "K": "K",
}
_PARTICLES |= {
    "K*": "K^*",
    "p": "p",
    "J/psi": r"J/\psi",
    "eta'": r"\eta'",
    "Lambda(1520)": r"\Lambda(1520)",
}
_PARTICLES |= {
    name: f"\\{name}"
    for name in ("pi", "eta", "rho", "omega", "phi", "Lambda", "Lambda_b", "Lambda_c")
}
LEPTONS = {"e": "e", "mu": r"\mu", "tau": r"\tau"}


def decay_symbol(channel: str) -> str:
    """A channel as LaTeX mathematics; empty unless both particles are known."""
    parent, _, daughter = channel.partition("->")
    if parent not in _PARTICLES or daughter not in _PARTICLES:
        return ""
    return rf"{_PARTICLES[parent]} \to {_PARTICLES[daughter]}"


_HTML = {"to": "→", "perp": "⊥"}
_TOKEN = re.compile(r"\\[a-zA-Z]+|.")


def as_html_symbol(mathematics: str) -> str:
    """For the little LaTeX that this module writes: letters, indices and a bar."""
    tokens = iter(_TOKEN.findall(mathematics))

    def item(token: str) -> str:
        if token == "{":
            return "".join(map(item, iter(lambda: next(tokens), "}")))
        if token in "_^":
            tag = "sub" if token == "_" else "sup"
            return f"<{tag}>{item(next(tokens))}</{tag}>"
        if token in (r"\mathrm", r"\mathcal"):
            return item(next(tokens))
        if token == r"\bar":
            return f'<span class="bar">{item(next(tokens))}</span>'
        return _HTML.get(token[1:], f"&{token[1:]};") if token[0] == "\\" else html.escape(token)

    return f'<span class="symbol">{"".join(map(item, tokens))}</span>'
