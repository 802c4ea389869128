"""The options that the commands share. Nothing here imports JAX, so that --help is quick.

The fields of the `...Flags` have the names of an analysis's settings, into which they are read.
"""

import dataclasses
import functools
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option


def _option(panel: str, *names: str, help: str, metavar: str | None = None) -> Any:
    return Option(*names, help=help, metavar=metavar, rich_help_panel=panel, show_default=False)


_model = functools.partial(_option, "Model")
_sampler = functools.partial(_option, "Sampler")
output_option = functools.partial(_option, "Output")
order_option = functools.partial(_model, "-K", "--order")

Sources = Annotated[
    list[str],
    Argument(
        metavar="DATA...",
        help=(
            "Bundled names (see `bffjax data`), files, FILE#ENTRY, eos:ENTRY, or an analysis file."
        ),
        show_default=False,
    ),
]
SvdCut = Annotated[
    float | None,
    _model(
        "--svd-cut",
        metavar="CUT",
        help="Raise correlation eigenvalues to this fraction of the largest.",
    ),
]
Parent = Annotated[
    str | None,
    _model(
        "--parent",
        metavar="NAME",
        help="The parent of all spectra, such as B+, where they do not say.",
    ),
]
Lepton = Annotated[
    str | None,
    _model(
        "--lepton", metavar="e|mu|tau", help="The lepton of all spectra, where they do not say."
    ),
]
Tensor = Annotated[
    bool | None,
    _model(
        "--tensor/--no-tensor",
        help="Fit tensor form factors. By default only b->s and D->K have them.",
    ),
]
ExpansionName = Annotated[
    str | None,
    _model(
        "--expansion",
        metavar="BGL|GG",
        help="BGL (the default), or GG for that of Gopal and Gubernari.",
    ),
]
ScaleErrors = Annotated[
    list[str] | None,
    _model(
        "--scale-errors",
        metavar="pdg|LABEL=FACTOR",
        help=(
            "Scale all errors by sqrt(chi2/dof), if that is above 1; or one set's by a factor."
            " Repeatable."
        ),
    ),
]
LeaveOut = Annotated[
    list[str] | None,
    _model(
        "--leave-out",
        metavar="LABEL:NAME:RANGE",
        help=(
            "Leave out rows, as in 'hpqcd14:f0:q2<18'. Each of the three parts may be missing."
            " Repeatable."
        ),
    ),
]
Json = Annotated[bool, output_option("--json", help="Print JSON in place of tables.")]
At = Annotated[
    list[str] | None,
    output_option(
        "--at",
        metavar="[NAME=]Q2,...",
        help="Also give form factors at these q2: 0,10,20 for all, or f+=0,10 for one. Repeatable.",
    ),
]


@dataclasses.dataclass
class ModelFlags:
    """What to fit."""

    data: Sources
    channels: Annotated[
        list[str] | None,
        _model(
            "--channel",
            metavar="NAME",
            help=(
                "A channel (Bs_K, B_Dstar, ...) or a channel file, where the data do not name it."
                " Repeatable."
            ),
        ),
    ] = None
    tensor: Tensor = None
    expansion: ExpansionName = None
    soft: Annotated[
        str | None,
        _model(
            "--soft",
            metavar="WIDTH",
            help=(
                "Let a unitarity sum exceed 1 by about this, such as 0.05; or for each bound, as"
                " '1-=0.1;0+=0.05'."
            ),
        ),
    ] = None
    full_circle: Annotated[
        bool,
        _model("--full-circle", help="Start the cut at (M + m)^2: the bound on the full circle."),
    ] = False
    strict: Annotated[
        bool,
        _model(
            "--strict",
            help="Start each cut at the lightest pair of hadrons that its current makes.",
        ),
    ] = False
    coulomb: Annotated[
        bool,
        _model(
            "--coulomb",
            help="Multiply the rates of neutral parents by the Coulomb factor 1 + alpha pi.",
        ),
    ] = False
    asymptotic: Annotated[
        bool, _model("--asymptotic", help="Impose the three large-q2 sum rules on f+.")
    ] = False
    t0: Annotated[
        str | None, _model("--t0", metavar="Q2", help="The q2 at z = 0: a number, opt, or t-.")
    ] = None
    chi: Annotated[
        list[str] | None,
        _model(
            "--chi",
            metavar="BOUND=VALUE",
            help="A susceptibility, as 1-=4.45e-4; or lattice, for the paper's lattice values.",
        ),
    ] = None
    form_factors: Annotated[
        list[str] | None,
        _model(
            "--form-factor",
            metavar="NAME",
            help="Fit only this form factor; alone, it has no constraint. Repeatable.",
        ),
    ] = None
    set: Annotated[
        list[str] | None,
        _model(
            "--set",
            metavar="KEY=VALUE",
            help="Change a constant: m=0.4937, poles.1-=5.32,5.9, or B_pi:n_I=1. Repeatable.",
        ),
    ] = None
    bounds: Annotated[
        list[str] | None,
        _model(
            "--bound",
            metavar="LABEL=NAMES",
            help="Regroup bounds, as own=B_pi:f+,B_pi:f0. Repeatable.",
        ),
    ] = None
    prior: Annotated[
        Path | None,
        _model(
            "--prior", metavar="FILE", help="A Gaussian prior: a file with `mean` and `metric`."
        ),
    ] = None
    svd_cut: SvdCut = None
    parent: Parent = None
    lepton: Lepton = None
    scale_errors: ScaleErrors = None
    leave_out: LeaveOut = None


@dataclasses.dataclass
class SamplerFlags:
    """How to draw."""

    no_experimental_errors: Annotated[
        bool, _model("--no-experimental-errors", help="Hold the experimental inputs of Vub fixed.")
    ] = False
    draws: Annotated[
        str | None,
        _sampler(
            "-n",
            "--draws",
            metavar="N",
            help="The number of draws, such as 1e6. Default: 1e5, or 16000 in a joint fit.",
        ),
    ] = None
    seed: Annotated[
        int,
        _sampler("--seed", metavar="SEED", help="The same seed gives the same draws. Default: 0."),
    ] = 0
    method: Annotated[
        str,
        _sampler(
            "--method",
            metavar="exact|paper|smc|nuts",
            help=(
                "exact (the default) tunes itself; paper is the paper's algorithm; smc and nuts are"
                " for joint fits."
            ),
        ),
    ] = "exact"
    sigma: Annotated[
        float | None,
        _sampler("--sigma", metavar="WIDTH", help="The width of --method paper. Default: 0.5."),
    ] = None
    precision: Annotated[
        str,
        _sampler(
            "--precision",
            metavar="mixed|float64",
            help="mixed (the default) draws candidates in float32.",
        ),
    ] = "mixed"
    positive: Annotated[
        list[str] | None,
        _sampler(
            "--positive",
            metavar="NAME",
            help="In a joint fit with several peaks, keep this form factor above 0. Repeatable.",
        ),
    ] = None


@dataclasses.dataclass
class OrderFlag:
    order: Annotated[
        str,
        order_option(metavar="K", help="Coefficients for each form factor: 5, or 5,4. Default: 5."),
    ] = "5"


@dataclasses.dataclass
class OrdersFlag:
    orders: Annotated[
        list[str] | None,
        order_option(
            metavar="ORDERS",
            help="A range 2..10 (the default) or 5..50..5; a list 3,5,8; unequal orders '3,2 4,3'."
            " Repeatable.",
        ),
    ] = None


@dataclasses.dataclass
class Outputs:
    """Where results go."""

    json: Json = False
    orthonormal: Annotated[
        bool,
        output_option("--orthonormal", help="Also print coefficients in the orthonormal basis."),
    ] = False
    correlations: Annotated[
        bool, output_option("--correlations", help="Also print the coefficients' correlations.")
    ] = False
    at: At = None
    points: Annotated[
        Path | None,
        output_option(
            "--points",
            metavar="FILE",
            help="Write the form factors of --at with their covariance, as .csv, .json or .yaml.",
        ),
    ] = None
    report: Annotated[
        Path | None,
        output_option(
            "--report",
            metavar="DIR",
            help="Write an HTML page, PDF figures, and LaTeX and CSV tables.",
        ),
    ] = None
    joint_limits: Annotated[
        bool,
        output_option(
            "--joint-limits",
            help="Let the limits in a report include the spectra. That may take minutes.",
        ),
    ] = False
    save: Annotated[
        Path | None,
        output_option(
            "--save", metavar="FILE", help="Save the draws, model, data and seed as HDF5."
        ),
    ] = None
    export: Annotated[
        Path | None,
        output_option(
            "--export", metavar="FILE", help="Write the means and the covariance, for another code."
        ),
    ] = None
    export_format: Annotated[
        str,
        output_option(
            "--export-format",
            metavar="NAME",
            help="bffjax (the default), bcl for FLAG's layout, flavio or eos.",
        ),
    ] = "bffjax"
    export_channel: Annotated[
        str | None,
        output_option(
            "--export-channel",
            metavar="NAME",
            help="The channel for bcl, flavio or eos, in a fit of several.",
        ),
    ] = None
    export_order: Annotated[
        int | None,
        output_option(
            "--export-order",
            metavar="N",
            help="The terms for bcl, or the points for eos. Default: enough.",
        ),
    ] = None
