"""The options that the commands share, and how their text becomes a model and data."""

import dataclasses
import functools
import re
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from typer import Argument, Option

from .._analysis.scan import MAX_ORDERS
from .._base.errors import InputError, warn, whole_number
from .._base.files import require_writable
from .._base.shell import shell
from .._data.selection import named_channels
from .._expansion.names import channel_name
from .._inputs.channel import Channel, decays_of
from .._inputs.dataset import Dataset, measurements_of
from .._inputs.model import BGL, expansion_of
from .._presentation.report import PAGE
from .._reading import definitions
from .._reading.loading import Inline, load


def _option(panel: str, *names: str, help: str, metavar: str | None = None) -> Any:
    return Option(*names, help=help, metavar=metavar, rich_help_panel=panel, show_default=False)


_model, _sampler, _output = (functools.partial(_option, panel) for panel in ("Model", "Sampler", "Output"))

Sources = Annotated[
    list[str],
    Argument(
        metavar="DATA...",
        help="Bundled names (see `bffjax data`), files, FILE#ENTRY, eos:ENTRY, or an analysis file.",
        show_default=False,
    ),
]
SvdCut = Annotated[
    float | None, _model("--svd-cut", help="Raise correlation eigenvalues to this fraction of the largest.")
]
Parent = Annotated[
    str | None, _model("--parent", metavar="NAME", help="The parent of all spectra, such as B+, where they do not say.")
]
Lepton = Annotated[
    str | None, _model("--lepton", metavar="e|mu|tau", help="The lepton of all spectra, where they do not say.")
]
Tensor = Annotated[
    bool | None,
    _model("--tensor/--no-tensor", help="Fit tensor form factors. By default only b->s and D->K have them."),
]
ExpansionName = Annotated[
    str | None,
    _model("--expansion", metavar="BGL|GG", help="BGL (the default), or GG for that of Gopal and Gubernari."),
]
Json = Annotated[bool, _output("--json", help="Print JSON in place of tables.")]
At = Annotated[
    list[str] | None,
    _output(
        "--at",
        metavar="[NAME=]Q2,...",
        help="Also give form factors at these q2: 0,10,20 for all, or f+=0,10 for one. Repeatable.",
    ),
]


def channel_from(given: str | Inline, tensor: bool | None = None, expansion: str | None = None) -> Channel:
    if isinstance(given, Inline):
        return shell(Channel, definitions.from_settings(*given, tensor, expansion))
    return definitions.channel(given, tensor=tensor, expansion=expansion)


@dataclasses.dataclass
class Problem:
    """What to fit."""

    data: Sources
    channel: Annotated[
        list[str] | None,
        _model(
            "--channel",
            metavar="NAME",
            help="A channel (Bs_K, B_Dstar, ...) or a channel file, where the data do not name it. Repeatable.",
        ),
    ] = None
    tensor: Tensor = None
    expansion: ExpansionName = None
    soft: Annotated[
        float | None,
        _model("--soft", metavar="WIDTH", help="Let a unitarity sum exceed 1 by about this, such as 0.05."),
    ] = None
    full_circle: Annotated[
        bool, _model("--full-circle", help="Start the cut at (M + m)^2: the bound on the full circle.")
    ] = False
    asymptotic: Annotated[bool, _model("--asymptotic", help="Impose the three large-q2 sum rules on f+.")] = False
    t0: Annotated[str | None, _model("--t0", metavar="Q2", help="The q2 at z = 0: a number, opt, or t-.")] = None
    chi: Annotated[
        list[str] | None,
        _model(
            "--chi",
            metavar="BOUND=VALUE",
            help="A susceptibility, as 1-=4.45e-4; or lattice, for the paper's lattice values.",
        ),
    ] = None
    form_factor: Annotated[
        list[str] | None,
        _model(
            "--form-factor", metavar="NAME", help="Fit only this form factor; alone, it has no constraint. Repeatable."
        ),
    ] = None
    constants: Annotated[
        list[str] | None,
        _model(
            "--set",
            metavar="KEY=VALUE",
            help="Change a constant: m=0.4937, poles.1-=5.32,5.9, or B_pi:n_I=1. Repeatable.",
        ),
    ] = None
    bound: Annotated[
        list[str] | None,
        _model("--bound", metavar="LABEL=NAMES", help="Regroup bounds, as own=B_pi:f+,B_pi:f0. Repeatable."),
    ] = None
    prior: Annotated[
        Path | None, _model("--prior", metavar="FILE", help="A Gaussian prior: a file with `mean` and `metric`.")
    ] = None
    svd_cut: SvdCut = None
    parent: Parent = None
    lepton: Lepton = None
    analysis: Path | None = None  # the file that any of this came from

    @property
    def inputs(self) -> list[str]:
        """What may name a file that is read."""
        given = (*self.data, *(self.channel or ()), self.prior, self.analysis)
        return [str(each) for each in given if isinstance(each, str | Path)]

    def build(self, order: Any) -> tuple[BGL, Dataset]:
        given = [channel_from(each, self.tensor, self.expansion) for each in self.channel or ()]
        only = given[0].name if len(given) == 1 else None
        data = load(*self.data, channel=only, svd_cut=self.svd_cut, parent=self.parent, lepton=self.lepton)
        plain = all(each is None for each in (self.tensor, self.expansion, self.soft, self.analysis))
        names, remarks = ([], []) if given else named_channels(measurements_of(data), plain)
        channels = self._adjusted(given or [channel_from(name, self.tensor, self.expansion) for name in names])
        warn(remarks)
        bounds = {label: members.split(",") for label, members in (_assignment("--bound", b) for b in self.bound or ())}
        options: dict[str, Any] = {
            "full_circle": self.full_circle,
            "asymptotic": self.asymptotic,
            "bounds": bounds,
            "soft": self.soft,
        }
        prior = definitions.read_prior(self.prior) if self.prior else {}
        return BGL(channels, order, **options | prior), data

    def _adjusted(self, channels: list[Channel]) -> list[Channel]:
        settings = [f"t0={self.t0}"] * (self.t0 is not None)
        settings += [f"form_factors={','.join(self.form_factor)}"] if self.form_factor else []
        settings += ["chi=lattice" if text == "lattice" else f"chi.{text}" for text in self.chi or ()]
        for text in settings + (self.constants or []):
            target, given = _assignment("--set or --chi", text)
            name, _, path = target.rpartition(":")
            key, _, label = path.partition(".")
            listed = key in ("poles", "form_factors") or "," in given
            value: Any = [item for item in given.split(",") if item] if listed else given
            change = {key: definitions.typed(key, {label: value} if label else value)}
            chosen = [c for c in channels if c.name == channel_name(name) or not name]
            chosen = [c for c in chosen if label in c.chi] or chosen
            if not chosen:
                raise InputError(f"--set {text} names a channel that is not in this fit.")
            channels = [
                shell(Channel, definitions.changed(decays_of(c)[0], change)) if c in chosen else c for c in channels
            ]
        return channels


@dataclasses.dataclass
class Sampling:
    """How to draw."""

    fixed_experiment: Annotated[
        bool, _model("--no-experimental-errors", help="Hold the experimental inputs of Vub fixed.")
    ] = False
    n: Annotated[
        str | None,
        _sampler(
            "-n",
            "--draws",
            metavar="N",
            help="The number of draws, such as 1e6. Default: 1e5, or 16000 in a joint fit.",
        ),
    ] = None
    seed: Annotated[int, _sampler("--seed", help="The same seed gives the same draws. Default: 0.")] = 0
    method: Annotated[
        str,
        _sampler(
            "--method",
            metavar="exact|paper|nuts",
            help="exact (the default) tunes itself; paper is the paper's algorithm; nuts is for joint fits.",
        ),
    ] = "exact"
    sigma: Annotated[float | None, _sampler("--sigma", help="The width of --method paper. Default: 0.5.")] = None
    precision: Annotated[
        str, _sampler("--precision", metavar="mixed|float64", help="mixed (the default) draws candidates in float32.")
    ] = "mixed"

    @property
    def key(self) -> np.ndarray:
        """The words of `jax.random.key(seed)`, without compiling it."""
        return np.array(divmod(whole_number("--seed", self.seed, 0, 2**64 - 1), 2**32), np.uint32)

    @property
    def draws(self) -> Any:
        try:
            return None if self.n is None else float(self.n)
        except ValueError:
            raise InputError(f"-n takes a number of draws, such as 1e6; not {self.n!r}.") from None

    @property
    def sampler(self) -> dict[str, Any]:
        return {"method": self.method, "sigma": self.sigma, "precision": self.precision}


@dataclasses.dataclass
class Outputs:
    """Where results go."""

    json: Json = False
    orthonormal: Annotated[bool, _output("--orthonormal", help="Also print coefficients in the orthonormal basis.")] = (
        False
    )
    report: Annotated[
        Path | None,
        _output("--report", metavar="DIR", help="Write an HTML page, PDF figures, and LaTeX and CSV tables."),
    ] = None
    save: Annotated[
        Path | None, _output("--save", metavar="FILE", help="Save the draws, model, data and seed as HDF5.")
    ] = None
    export: Annotated[
        Path | None, _output("--export", metavar="FILE", help="Write means, covariance and check values as JSON.")
    ] = None

    def check(self, inputs: list[str]) -> None:
        """Fail before the fit if a result could not be written, or would replace an input."""
        paths = [path for path in (self.report and self.report / PAGE, self.save, self.export) if path]
        taken = {Path(text.partition("#")[0]).resolve() for text in inputs if len(text) < 250}
        for path in paths:
            require_writable(path)
            if path.resolve() in taken:
                raise InputError(
                    f"{path} is an input, or another output, and would be overwritten. Choose another path."
                )
            taken.add(path.resolve())


def _assignment(option: str, text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"{option} takes KEY=VALUE, not {text.removeprefix('chi.')!r}.")
    return key.strip(), value.strip()


def parse_order(text: str) -> int | tuple[int, ...]:
    if not re.fullmatch(r"\s*-?[0-9]{1,9}(\s*,\s*-?[0-9]{1,9})*\s*", text):
        raise InputError(f"-K takes an order such as 5, or one for each form factor such as 5,4; not {text!r}.")
    orders = tuple(map(int, text.split(",")))
    return orders if len(orders) > 1 else orders[0]


def parse_orders(texts: list[str]) -> list[Any]:
    """Ranges such as 2..10 or 5..50..5, and orders such as 5 or 5,4, apart by spaces, semicolons or repeats of -K."""
    orders: list[Any] = []
    for item in (item for text in texts for item in re.split(r"[;\s]+", text) if item):
        for part in item.split(",") if ".." in item else [item]:
            if span := re.fullmatch(r"([0-9]{1,9})\.\.([0-9]{1,9})(?:\.\.([1-9][0-9]?))?", part):
                if not (found := range(int(span[1]), int(span[2]) + 1, int(span[3] or 1))):
                    raise InputError(f"The range -K {part} is empty. Write it rising, as 2..10.")
                orders += found[: MAX_ORDERS + 1]
            else:
                orders.append(parse_order(part))
    if not orders:
        raise InputError("-K takes orders such as 2..10.")
    return orders


def parse_points(texts: list[str] | None, model: BGL) -> dict[str, list[float]]:
    """The q2 of each form factor that --at names."""
    found: dict[str, list[float]] = {}
    for text in texts or ():
        name, _, values = text.rpartition("=")
        try:
            q2 = [float(item) for item in values.split(",")]
        except ValueError:
            raise InputError(f"--at takes values of q2 such as 0,10,20, or f+=0,10; not {text!r}.") from None
        for each in [name.strip()] if name else model.names:
            expansion_of(model).rows(each, np.array(q2))  # which refuses a wrong name or q2 before the fit
            found[each] = list(dict.fromkeys([*found.get(each, ()), *q2]))
    return found
