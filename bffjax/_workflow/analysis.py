"""The public class of an analysis."""

import dataclasses
import functools
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._analysis.budget import error_budget
from .._analysis.checks.check import Check, check_of
from .._analysis.checks.closure import MOST_EXPERIMENTS, Closure, closure, one_truth
from .._analysis.limits.summary import AllLimits, all_limits
from .._analysis.results import FitSummary
from .._analysis.scan import Scan, scan
from .._analysis.summary import summary
from .._base.arrays import floats
from .._base.errors import InputError, warn, whole_number
from .._base.shell import shell
from .._base.struct import assemble
from .._fitting.exact import sampler
from .._fitting.posterior import Posterior, finished_core
from .._fitting.posterior_core import PosteriorCore
from .._fitting.sample import draw_count, fitted, sample
from .._inputs.dataset import Dataset
from .._inputs.model import BGL
from .._production.job import Function
from .._production.merging import Run
from .._production.runs import run
from .._reading.analysis.files import read_analysis, settings_from
from .._reading.analysis.settings import Order, Settings, from_keywords
from .._sampling.kernel.calls import Progress
from .._sampling.kernel.random import Key
from .._storage.posteriors import load_posterior
from .building import Built, build

Truth = str | os.PathLike[str] | Posterior | Sequence[str]


class Analysis:
    """Data, a model and the sampler's settings: all that a command line or an analysis file holds.

    Each method does what the command of its name does, with the same draws. Files are read when
    `model`, `data` or a result is first asked for.

    Args:
        data: One source or a list of them, as `load` takes them; or data sets.
        options: The keys of an analysis file, such as `order=(5, 4)`, `chi={"1-": 4.45e-4}`,
            `scale_errors="pdg"` or `seed=1`. docs/analyses.md lists them. `channels` may also
            hold `Channel` objects.

    Raises:
        InputError: If an option is unknown, or has a value of the wrong kind.

    Examples:
        >>> analysis = bff.Analysis(["hpqcd14", "rbcukqcd23"], order=4, leave_out="hpqcd14:f0")
        >>> len(analysis.data), analysis.fit().n
        (8, 100000)
    """

    _settings: Settings

    def __init__(self, data: Any, **options: Any) -> None:
        self._settings = settings_from(from_keywords({"data": data, **options}))

    @staticmethod
    def load(path: str | os.PathLike[str], **options: Any) -> "Analysis":
        """An analysis file of ours; or one of EOS, as "FILE#POSTERIOR".

        `options` act as flags do. Most replace the file's value, but `data`, `chi`, `set`,
        `bounds`, `leave_out` and `scale_errors` add to it.

        Raises:
            InputError: If the file is missing, is no analysis file, or has a key that is unknown.
        """
        return analysis_of(read_analysis(os.fspath(path)).with_flags(from_keywords(options)))

    def replace(self, **options: Any) -> "Analysis":
        """A copy with other values of these options. None restores a default.

        Raises:
            InputError: If an option is unknown, or has a value of the wrong kind.
        """
        return analysis_of(dataclasses.replace(self._settings, **from_keywords(options)))

    @functools.cached_property
    def _built(self) -> Built:
        return build(self._settings)

    @property
    def model(self) -> BGL:
        """The model, with every change of its constants."""
        return shell(BGL, self._built.model)

    @property
    def data(self) -> Dataset:
        """The rows that the model can predict, after any remedies for tension."""
        return shell(Dataset, self._built.data)

    @property
    def _key(self) -> Key:
        """The words of `jax.random.key(seed)`, without compiling it."""
        return np.array(divmod(self._settings.seed, 2**32), np.uint32)

    @property
    def _draws(self) -> Any:
        return self._settings.draws

    @property
    def _sampler(self) -> dict[str, Any]:
        keys = ("method", "sigma", "precision", "positive")
        return {key: getattr(self._settings, key) for key in keys}

    def _quiet_fit(self) -> PosteriorCore:
        """Without warnings, for methods that judge the fit themselves."""
        model, data = self._built
        n = draw_count(self._draws, model, data, self._settings.method)
        return fitted(self._key, model, data, n, sampler(**self._sampler))

    def fit(self, *, progress: Progress | None = None) -> Posterior:
        """The draws of `bffjax fit`.

        Raises:
            InputError: If a file is not understood, or two options cannot both act.
            SamplingError: As `sample` does.
        """
        arguments = self._key, self.model, self.data, self._draws
        return sample(*arguments, progress=progress, **self._sampler)

    def summary(self, posterior: Posterior | None = None, *, budget: bool = False) -> FitSummary:
        """What `bffjax fit --json` prints, for the draws of `fit` or for `posterior`.

        Unlike `bffjax.summary`, it knows this analysis's `experimental_errors`. With `budget`, it
        has the key `error_budget`.
        """
        posterior = self.fit() if posterior is None else posterior
        varied = self._settings.experimental_errors
        numbers = summary(posterior, experimental_errors=varied)
        if budget:
            numbers["error_budget"] = error_budget(posterior, experimental_errors=varied)
        return numbers

    def scan(self, *, progress: Progress | None = None) -> Scan:
        """A fit at each of the option `orders`, which are by default 2 to 10."""
        start = for_scan(self)
        return scan(
            self._key,
            start.model,
            start.data,
            self._settings.orders,
            self._draws,
            experimental_errors=self._settings.experimental_errors,
            progress=progress,
            **self._sampler,
        )

    def check(self) -> Check:
        """The tests of the whole fit, of each set and of each row, as `bffjax.check` makes them."""
        result = check_of(self._quiet_fit(), self._settings.experimental_errors)
        warn(result.to_dict()["warnings"])
        return result

    def closure(
        self,
        experiments: int = 1000,
        *,
        truth: Truth = "posterior",
        observables: str | Sequence[str] = (),
        progress: Progress | None = None,
    ) -> Closure:
        """Fit pseudo-data with the covariance of these data, for the bias and the coverage.

        Args:
            truth: "posterior", for a new draw of the fit each time; "mean"; another posterior, or
                its file; or values such as "f+(0)=0.35", to which the mean is moved.
            observables: Only these, with their limits. By default, the headline results.

        Raises:
            InputError: If the truth breaks a bound or a constraint, or an observable is unknown.
            SamplingError: If no experiment can be fitted.
        """
        count = whole_number("experiments", experiments, 2, MOST_EXPERIMENTS)
        fit = self._quiet_fit()
        truths, label = _truths(fit, truth)
        result = closure(fit, truths, label, count, _names(observables), progress)
        warn(result.to_dict()["warnings"])
        return result

    def limits(
        self,
        order: Order | str | None = None,
        *,
        delta_chi2: float = 1.0,
        observables: str | Sequence[str] = (),
        points: Mapping[str, Any] | None = None,
    ) -> AllLimits:
        """The range that unitarity and the data allow, of each observable.

        Args:
            order: Keep to this one. By default it rises until the limits converge, whatever the
                analysis's own order.
            delta_chi2: How far chi^2 may exceed its least value.
            observables: Only these. By default, all.
            points: Also form factors at these q2, as in `{"f+": [0, 10]}`.

        Raises:
            InputError: If the model has soft bounds or a Gaussian prior, or a name is unknown.
        """
        if self._settings.positive:
            origin = f" in {self._settings.file}" if self._settings.file else ""
            warn([f"`positive`{origin} is for draws. `limits` does not use it."])
        model, data = for_limits(self, order)._built
        at = {name: floats(q2, "q2").ravel().tolist() for name, q2 in (points or {}).items()}
        result = all_limits(model, data, delta_chi2, order is None, _names(observables), at)
        warn(result.to_dict()["warnings"])
        return result

    def run(
        self,
        out: str | os.PathLike[str],
        *,
        shard: tuple[int, int] = (0, 1),
        function: Function | None = None,
        thin: int | None = None,
        moments_only: bool = False,
        progress: Progress | None = None,
    ) -> Run | None:
        """Stream the option `draws` into the folder `out`. See `bffjax.run`."""
        require_draws(self)
        return run(
            *(self._key, self.model, self.data, self._draws, out),
            shard=shard,
            function=function,
            thin=thin,
            moments_only=moments_only,
            experimental_errors=self._settings.experimental_errors,
            progress=progress,
            **self._sampler,
        )

    def __repr__(self) -> str:
        settings = self._settings
        origin = f" of {settings.file.name}" if settings.file else ""
        return f"Analysis({len(settings.data)} sources{origin}, order={settings.order})"


def analysis_of(settings: Settings) -> Analysis:
    return assemble(Analysis, _settings=settings)


def settings_of(analysis: Analysis) -> Settings:
    return analysis._settings


def require_draws(analysis: Analysis) -> None:
    if analysis._draws is None:
        raise InputError("A run needs its number of draws, such as -n 1e9 (draws=1e9 in Python).")


def _at_order(analysis: Analysis, order: Order | str | None) -> Analysis:
    """The same object if nothing changes, so that its files are not read again."""
    other = analysis.replace(order=order)
    return analysis if other._settings.order == analysis._settings.order else other


def for_scan(analysis: Analysis) -> Analysis:
    """All orders fit the same data, so the PDG's factor is that of the highest."""
    settings = analysis._settings
    highest = max(settings.orders, key=lambda order: np.mean(np.array(order)))
    return _at_order(analysis, highest if settings.scale_errors else settings.orders[0])


def for_limits(analysis: Analysis, order: Order | str | None) -> Analysis:
    """Limits take no order from an analysis."""
    return _at_order(analysis, order)


def _names(given: str | Sequence[str]) -> list[str]:
    return [given] if isinstance(given, str) else list(given)


def _truths(fit: PosteriorCore, truth: Truth) -> tuple[PosteriorCore, str]:
    """The draws that serve as truths, and what to call them."""
    if isinstance(truth, Posterior):
        return finished_core(truth, "A truth"), "the draws of another fit"
    texts = [os.fspath(truth)] if isinstance(truth, os.PathLike) else _names(truth)
    label = ", ".join(texts)
    if texts == ["posterior"]:
        return fit, label
    if texts == ["mean"]:
        return one_truth(fit, []), label
    if len(texts) == 1 and os.path.isfile(texts[0]):
        return finished_core(load_posterior(texts[0]), "A truth"), label
    return one_truth(fit, texts), label
