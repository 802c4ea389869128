"""The draws of a run, reduced to sums that add. Either kernel runs this."""

from jaxtyping import Float

from .._analysis.derived import DerivedQuantities
from .._analysis.predictions import Evaluator
from .._analysis.statistics import Standardisation
from .._base.arrays import Array, Scalar, namespace
from .._base.struct import Struct, static
from .._device.linalg import weighted_sums
from .._observables.averages import names_with_average, with_average
from .._observables.parameters import elements_among, is_element
from .._sampling.kernel.batch import Batch


class Reducer(Struct):
    """Attached to its draws are the parameters of a joint fit, then the user's own values."""

    monomial: Float[Array, "size dimension+1"]  # the last column is the offset
    orthonormal: Float[Array, "size dimension+1"]
    membership: Float[Array, "bounds size"]
    evaluator: Evaluator
    derived: DerivedQuantities
    weight: Scalar  # in the average
    standard: Standardisation | None  # of the streamed values; None for moments alone
    of_parameters: Standardisation | None
    parameters: tuple[str, ...] = static()

    @property
    def observables(self) -> list[str]:
        elements = filter(is_element, self.parameters)
        return names_with_average([*elements, *self.evaluator.names])

    def values(
        self, draws: Batch, observables: dict[str, Array] | None = None
    ) -> Float[Array, "values draws"]:
        """Coefficients, saturations, observables and own values."""
        a = self.monomial[:, :-1] @ draws.latent + self.monomial[:, -1:]
        b = self.orthonormal[:, :-1] @ draws.latent + self.orthonormal[:, -1:]
        parameters = {name: draws.attached[row] for row, name in enumerate(self.parameters)}
        observables = observables or self.evaluator.by_name(draws)
        observables = with_average(elements_among(parameters) | observables, self.weight)
        saturation = weighted_sums(self.membership, b, b)
        own = draws.attached[len(self.parameters) :]
        return namespace(a).vstack([a, saturation, *observables.values(), own])

    def __call__(self, draws: Batch) -> dict[str, Array]:
        sums = {"latent": draws.moments(draws.latent)}
        if self.of_parameters:
            parameters = draws.attached[: len(self.parameters)]
            sums["parameter_powers"] = draws.powers(self.of_parameters(parameters))
        if not self.standard:
            return sums

        observables = self.evaluator.by_name(draws)
        x = self.standard(self.values(draws, observables))
        sums["powers"] = draws.powers(x)
        sums["histogram"] = draws.histograms(x)
        sums["products"] = draws.moments(x[len(self.monomial) + len(self.membership) :])

        # Checkpoints of some releases lack these. So they need no calibration, and a row of ones
        # counts their draws.
        xp = namespace(x)
        derived = [xp.ones_like(x[0]), *self.derived(draws, observables)]
        sums["derived"] = draws.powers(xp.vstack(derived))
        return sums
