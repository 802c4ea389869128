"""The symbols of quantities and decays, in LaTeX and in HTML."""

import html
import re

from .._expansion.channel_core import ELEMENTS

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
_SYMBOLS = _FORM_FACTORS | {f"{name}(0)": f"{symbol}(0)" for name, symbol in _FORM_FACTORS.items()}
_SYMBOLS |= {
    "f(0)": "f_+(0)",
    "R": "R",
    "R_impr": r"R^\mathrm{impr}",
    "eta_EW": r"\eta_\mathrm{EW}",
}
_SYMBOLS |= {name: "|" + re.sub(r"V(..)", r"V_{\1}", name) + "|" for name in ELEMENTS}
_SYMBOLS |= {f"Vub_{part}": rf"|V_{{ub}}|^\mathrm{{{part}}}" for part in ("low", "high", "full")}
_SYMBOLS |= {f"{name}(1)": f"{_FORM_FACTORS[name]}(1)" for name in ("hA1", "R0", "R1", "R2")}
for _lepton in ("mu", "tau"):
    _SYMBOLS[f"BR_{_lepton}"] = rf"\mathcal{{B}}^\{_lepton}"
    _SYMBOLS[f"BR_{_lepton}_over_V2"] = rf"\mathcal{{B}}^\{_lepton}/|V|^2"
    _SYMBOLS |= {
        f"Gamma_{_lepton}": rf"\Gamma^\{_lepton}/|V|^2",
        f"FL_{_lepton}": rf"F_L^\{_lepton}",
    }
    for _kind in ("FB", "pol"):
        _SYMBOLS[f"A{_kind}_{_lepton}"] = rf"\bar{{\mathcal{{A}}}}_\mathrm{{{_kind}}}^\{_lepton}"
        _SYMBOLS[f"I_A{_kind}_{_lepton}"] = rf"I[\mathcal{{A}}_\mathrm{{{_kind}}}^\{_lepton}]"


UNITS = {"g": "GeV$^{-1}$", "f": "GeV", "F1": "GeV$^2$"}
UNITS |= {f"{name}(0)": UNITS[name] for name in ("g", "F1")}


def symbol(name: str) -> tuple[str, str]:
    """A quantity as (plain text, LaTeX mathematics). Only names of our own ever
    become mathematics.
    """
    prefix, colon, bare = name.rpartition(":")
    if match := re.fullmatch(r"(.+)\[(\d+)\]", bare):
        index = {"f+": "+", "f0": "0", "fT": "T"}.get(match[1], _FORM_FACTORS.get(match[1]))
        math_text = index and f"a_{{{index},{match[2]}}}"
    elif bare not in _SYMBOLS and (match := re.fullmatch(r"(.+)(\([-0-9.e]+\))", bare)):
        math_text = _FORM_FACTORS.get(match[1]) and _FORM_FACTORS[match[1]] + match[2]
    else:
        math_text = _SYMBOLS.get(bare)
    return (prefix + colon + " " * bool(colon), math_text) if math_text else (name, "")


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
    return (
        rf"{_PARTICLES[parent]} \to {_PARTICLES[daughter]}"
        if {parent, daughter} <= set(_PARTICLES)
        else ""
    )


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
