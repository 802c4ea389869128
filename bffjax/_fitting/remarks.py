"""What a user should know about a fit before quoting it."""

import itertools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from .._base.activity import doing
from .._base.arrays import Scalar
from .._base.display import value_error
from .._base.errors import InputError, SamplingError
from .._base.memo import memoised
from .._base.plain import Value
from .._data.dataset_core import DatasetCore
from .._data.double_counting import counted_twice
from .._data.selection import terms_of_points
from .._expansion.bgl_core import BGLCore
from .._observables.parameters import elements_among, is_element
from .._observables.rates import terms_of_rates
from .._sampling.nearest import nearest
from .._sampling.problem import Problem
from .checks.agreement import Agreement, Tests
from .checks.predictive import LinearFit
from .exact import CHAIN_METHODS
from .frequentist import POOR_FIT
from .joint.building import joint_target
from .joint.minimum import joint_nearest
from .joint.mixture.peaks import Peak, peaks_in
from .joint.weighting.weights import FEW
from .least_squares import tail
from .likelihood import whitened
from .posterior_core import PosteriorCore

_TYPICAL_CKM = {"Vub": 3.7e-3, "Vcb": 4.1e-2, "Vcs": 0.97, "Vcd": 0.22, "Vus": 0.22}
_TYPICAL_CKM |= {
    f"{a}/{b}": x / y for (a, x), (b, y) in itertools.permutations(_TYPICAL_CKM.items(), 2)
}
_AMPLE_ORDER = 8
_AMPLE_RADIUS = 100.0
_BLAME_DRAWS = 8_000
_BLAMED = 3
_LARGE_PULL = 2.5
_NAMED_PEAKS = 4
_NAMED_VALUES = 4
_LONG_TAIL = 0.3  # the relative error of |V|
_COMPARABLE = 0.01  # of a second mode's mass


class Goodness(NamedTuple):
    """Of the best fit inside the bounds. dof is the rows less the parameters that they fix, and at
    least 1.
    """

    chi2: float
    dof: float
    p_value: float
    presses: bool

    def __str__(self) -> str:
        return f"chi2/dof = {self.chi2:.1f}/{self.dof:.1f}, p = {self.p_value:.1g}"


def goodness(model: BGLCore, data: DatasetCore, radius: float = 1.0) -> Goodness:
    if data.is_linear:
        matrix, target, _ = whitened(model, data)
        best = nearest(Problem(matrix, target, model.region()), radius)
    else:
        best = joint_nearest(model.region(), joint_target(model, data), radius)
    chi2 = float(best.misfit)
    dof = max(len(data) - float(best.fitted), 1.0)
    return Goodness(chi2, dof, float(tail(chi2, dof)), best.presses)


def _worst(tests: Mapping[str, Agreement]) -> str:
    poor = sorted(
        (test.p_value, name) for name, test in tests.items() if test.dof and test.p_value < POOR_FIT
    )
    return "; ".join(f"{name} ({tests[name]})" for _, name in poor[:_BLAMED])


def _blame(model: BGLCore, data: DatasetCore) -> str:
    """The sets and the rows that agree least with the others."""
    tests = Tests(LinearFit(np.zeros(2, np.uint32), model, data, _BLAME_DRAWS))
    try:
        pulls = np.nan_to_num(tests.pulls(refit=False))
    except SamplingError:
        return ""
    largest = [i for i in np.argsort(-np.abs(pulls))[:_BLAMED] if abs(pulls[i]) > _LARGE_PULL]
    rows = [f"{tests.set_of_row[i]}, {data.row_name(i)} ({pulls[i]:+.1f})" for i in largest]
    pairs = {}
    if len(tests.sets) > 2:  # the one pair of two sets says nothing new
        pairs = {" with ".join(labels): test for labels, test in tests.pairs.items()}
    parts = {
        "Sets that disagree with the rest": _worst(tests.each_set),
        "Pairs that disagree": _worst(pairs),
        "The largest pulls": "; ".join(rows),
    }
    return "".join(f" {what}: {text}." for what, text in parts.items() if text)


def _at_ample_order(model: BGLCore, data: DatasetCore) -> Goodness | None:
    """None if the order is ample already, or would give too many coefficients."""
    if min(model.order.values()) >= _AMPLE_ORDER:
        return None
    order = {name: max(k, _AMPLE_ORDER) for name, k in model.order.items()}
    try:
        return goodness(model.with_order(order), data)
    except InputError:
        return None


@doing("looking for tension in the data")
def _tension(model: BGLCore, data: DatasetCore) -> list[str]:
    """It is judged at the order asked for. Other orders and wider bounds help to name the cause."""
    if not len(data):
        return []
    best = goodness(model, data)
    if best.p_value >= POOR_FIT:
        return []
    order = ",".join(map(str, model.order.values()))
    finding = f"the best fit inside the bounds has {best}, at K = {order}"
    higher = _at_ample_order(model, data)
    if higher and higher.p_value >= POOR_FIT:
        return [
            f"The order is too low for the data: {finding}; but {higher} at K = {_AMPLE_ORDER}."
        ]
    if best.presses and goodness(model, data, _AMPLE_RADIUS).chi2 < best.chi2 / 10:
        return [
            f"The data are in tension with the unitarity bound, or with each other: {finding}."
            " Check their normalisation, the channel and the"
            f" susceptibilities.{_blame(model, data)}"
        ]
    return [
        f"The data are in tension: {finding}. The errors do not allow for that."
        f"{_blame(model, data)} `bffjax check` shows more; --scale-errors and --leave-out are the"
        " usual remedies."
    ]


def _unmeasured(model: BGLCore, data: DatasetCore, rest: str) -> list[str]:
    if not len(data):
        return []
    measured = terms_of_points(model, data.rows) | terms_of_rates(model, data)
    tied = set().union(*(names for names in model.constraints().involved if names & measured))
    unmeasured = [name for name in model.names if name not in measured]
    groups = {
        f"only {rest}": [name for name in unmeasured if name not in tied],
        f"only {rest} and the kinematic constraints": [name for name in unmeasured if name in tied],
    }
    texts = []
    for what, names in groups.items():
        if names:
            verb = "has" if len(names) == 1 else "have"
            texts.append(f"{', '.join(names)} {verb} no data, so the result there is {what}.")
    return texts


@memoised
def _about_sets(model: BGLCore, data: DatasetCore) -> tuple[str, ...]:
    found = [text for origin in data.origins for text in origin.warnings] + counted_twice(data)
    if data.bins and all(row.kind in ("fraction", "average") for row in data.bins):
        found.append(
            "The spectra are shapes alone, which give no |V|. Add a branching fraction or a width"
            " for that."
        )
    return (*found, *_tension(model, data))


def about_data(model: BGLCore, data: DatasetCore, rest: str = "the prior") -> list[str]:
    """`rest` is what decides a result where there are no data."""
    return [*_about_sets(model, data), *_unmeasured(model, data, rest)]


def _peak_in_words(peak: Peak) -> str:
    values = []
    for name, value in peak["observables"].items():
        shown = f"|{name}|" if is_element(name) else name
        values.append(f"{shown} = {value_error(value['mean'], value['std'])}")
    return f"{100 * peak['mass']:.2g} % with {', '.join(values[:_NAMED_VALUES])}"


def _sign_to_keep(peaks: list[Peak]) -> str:
    """A form factor that is negative at q2 = 0 in some peak, or else the first."""
    values = [item for peak in peaks for item in peak["observables"].items()]
    at_zero = [(name, value["mean"]) for name, value in values if not is_element(name)]
    negative = [name for name, mean in at_zero if mean < 0]
    return (negative[0] if negative else at_zero[0][0]).removesuffix("(0)")


def _about_peaks(method: str, diagnostics: Mapping[str, Scalar]) -> list[str]:
    if peaks := peaks_in(diagnostics):
        name = _sign_to_keep(peaks)
        listed = "; ".join(map(_peak_in_words, peaks[:_NAMED_PEAKS]))
        return [
            f"The posterior has {len(peaks)} peaks, and the results cover them all: {listed}. One"
            f" mean and error describe that poorly. To keep only the draws with {name} > 0"
            f" throughout, add --positive {name} (positive={name!r} in Python)."
        ]
    # NUTS keeps to one peak. So did all fits that were stored without the key `peaks`.
    unseen = float(diagnostics.get("mass_elsewhere", 0)) if method == "nuts" else 0.0
    share = max(unseen, float(diagnostics.get("second_mode", 0)))
    if share > _COMPARABLE:
        return [
            f"The posterior has a second mode, with a share of about {share:.2g}, which these"
            " draws may miss. Do not quote this fit. Fit again by the default method, which"
            " covers all peaks."
        ]
    return []


def about_draws(method: str, n: int, diagnostics: Mapping[str, Scalar]) -> list[str]:
    found = _about_peaks(method, diagnostics)
    if method in CHAIN_METHODS:
        r_hat, ess, divergences = (diagnostics[key] for key in ("r_hat", "ess", "divergences"))
        if not (r_hat < 1.01 and ess >= FEW and divergences <= 0.002 * n):
            found.append(
                f"The chains have not converged: R-hat = {r_hat:.3f} (wanted below 1.01), effective"
                f" sample size {ess:.0f} ({FEW} or more), {divergences} divergences. Do not quote"
                " this fit. Ask for more draws, or add data on the form factors."
            )
    elif diagnostics.get("ess", n) < min(FEW, n / 2):
        found.append(
            f"The weights are uneven, so these {n:,} draws are worth only {diagnostics['ess']:.0f}"
            " independent ones. Do not quote this fit. Ask for more draws."
        )
    return found


def _about_element(name: str, value: Value) -> list[str]:
    mean = value["mean"]
    if value["std"] > _LONG_TAIL * mean:
        return [
            f"|{name}| has a long upper tail, because the form factors may be near 0. Its mean and"
            " error say little: quote its quantiles or the frequentist fit, or add data on the"
            " form factors."
        ]
    typical = _TYPICAL_CKM[name]
    if not 2 / 3 < mean / typical < 1.5:
        return [
            f"|{name}| = {mean:.2g} is far from {typical:.2g}. Check the spectra's units, and if"
            " they are densities."
        ]
    return []


def fit_warnings(
    model: BGLCore,
    data: DatasetCore,
    method: str,
    n: int,
    diagnostics: Mapping[str, Scalar],
    parameters: Mapping[str, Value],
) -> list[str]:
    texts = about_data(model, data) + about_draws(method, n, diagnostics)
    for name, value in elements_among(parameters).items():
        texts += _about_element(name, value)
    return texts


def warnings_of(fit: PosteriorCore) -> list[str]:
    parameters: dict[str, Value] = {
        name: {"mean": float(np.mean(draws)), "std": float(np.std(draws))}
        for name, draws in fit.parameters.items()
    }
    return fit_warnings(fit.model, fit.data, fit.method, fit.n, fit.diagnostics, parameters)
