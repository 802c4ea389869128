"""The numbers of each kind of result, as `--json` prints them. Their keys are public.

They are plain dicts, which these types describe. Every kind has the keys of `Provenance`.
"""

from typing import Any, NotRequired, TypedDict

from .._base.plain import Value
from .._fitting.joint.mixture.peaks import Peak

Order = dict[str, int]
"""K of each form factor."""
Matrix = list[list[float]]
ModelDefinition = dict[str, Any]
"""That of `BGL.to_dict`."""


class Estimate(Value):
    """With Monte Carlo errors. A run also has quantiles."""

    mean_error: float
    std_error: float
    quantiles: NotRequired[list[float]]
    quantile_errors: NotRequired[list[float]]


class Values(TypedDict):
    mean: list[float]
    std: list[float]


class Coefficients(Values):
    mean_error: list[float]


class SetSource(TypedDict):
    label: str
    source: str
    points: int


class Provenance(TypedDict):
    notes: list[str]
    data: list[SetSource]
    changes: list[str]
    model: ModelDefinition
    conventions: dict[str, str]
    bffjax: str
    format_version: int


class FromDraws(Provenance):
    """What all results share that are made from draws."""

    n: int
    seed: int
    order: Order
    positive: list[str]
    warnings: list[str]


class SetChi2(TypedDict):
    chi2: float
    points: int


class FrequentistFit(TypedDict):
    chi2: float
    dof: int
    p_value: float
    order: Order
    coefficients: dict[str, Values]
    parameters: NotRequired[dict[str, Value]]
    chi2_by_set: NotRequired[dict[str, SetChi2]]


class Points(Values):
    channel: list[str]
    form_factor: list[str]
    q2: list[float]
    correlation: Matrix


class ElementByBin(Values):
    label: str
    name: str
    variable: str
    bins: Matrix


class RunState(TypedDict):
    n: int
    complete: bool
    missing_shards: list[str]
    unfinished_shards: list[str]


class FitSummary(FromDraws):
    """Of a fit or a run. That of an empty shard has n = 0, and few of the other keys."""

    key: list[int]
    method: str
    sigma: float | None
    precision: str
    kernel: str
    experimental_errors: bool
    acceptance: float
    log_evidence: float
    log_evidence_error: float
    coefficients: dict[str, Coefficients]
    coefficient_correlation: Matrix
    orthonormal_coefficients: dict[str, Coefficients]
    observables: dict[str, Estimate]
    derived: dict[str, Estimate]
    saturation: dict[str, Estimate]
    frequentist: FrequentistFit | None
    frequentist_lower_order: FrequentistFit | None

    # Of a joint fit.
    diagnostics: NotRequired[dict[str, float]]
    parameters: NotRequired[dict[str, Estimate]]
    peaks: NotRequired[list[Peak]]
    ckm_by_bin: NotRequired[list[ElementByBin]]

    # On request.
    error_budget: NotRequired[dict[str, dict[str, float]]]
    form_factors: NotRequired[Points]

    # Of a run.
    run: NotRequired[RunState]
    covariance: NotRequired[Matrix]
    bands: NotRequired[dict[str, dict[str, list[float]]]]
    function: NotRequired[dict[str, Estimate]]
    observable_covariance: NotRequired[Matrix]
    quantile_levels: NotRequired[list[float]]


class Quoted(Value):
    mean_range: list[float]
    std_range: list[float]


class Quote(TypedDict):
    order: Order
    observables: dict[str, Quoted]


class ScanFindings(TypedDict):
    verdict: str
    criterion: str
    stable_from: Order | None
    stable_to: Order | None
    drifts_from: Order | None
    average: dict[str, Value]
    quote: Quote | None


class ScannedFit(FitSummary):
    stable: bool
    evidence_weight: float
    scan: ScanFindings


class Shifted(Value):
    shift: float


class Chi2Test(TypedDict):
    """All are None where no test is possible."""

    chi2: float | None
    dof: float | None
    p_value: float | None


class SetTest(Chi2Test):
    note: str
    without: dict[str, Shifted]


class PairTest(Chi2Test):
    sets: list[str]
    note: str


class Pull(TypedDict):
    set: str
    channel: str
    q2: float | None
    row: str
    form_factor: str
    pull: float | None


class CheckSummary(FromDraws):
    p_value: float
    chi2: float
    dof: float
    results: dict[str, Value]
    pairs: list[PairTest]
    pulls: list[Pull]
    sets: dict[str, SetTest]
    note: str
    peaks: list[Peak]


class Coverage(TypedDict):
    truth: float
    bias: float
    bias_error: float
    std: float
    coverage: float
    coverage_95: float
    limits_coverage: float | None


class ClosureSummary(FromDraws):
    results: dict[str, Coverage]
    experiments: int
    truth: str


class Range(TypedDict):
    """An infinite limit is None. So is the gap of a problem that is not convex."""

    lower: float | None
    upper: float | None
    gap: float | None
    converged: bool


class LimitsUnderBound(TypedDict):
    limits: dict[str, Range]
    order: Order
    converged: bool
    moving: list[str]
    chi2: float
    bound: str
    assumes: str
    model: ModelDefinition


class LimitsSummary(Provenance, LimitsUnderBound):  # type: ignore[misc]  # both have the model
    alternatives: list[LimitsUnderBound]
    delta_chi2: float
    warnings: list[str]
