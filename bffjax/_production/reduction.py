"""The draws of a run, reduced to sums that add. Either kernel runs this."""

from .._analysis.derived import Derived
from .._analysis.predictions import Evaluator
from .._analysis.statistics import Standardisation
from .._base.arrays import Array, namespace
from .._base.struct import Struct, static
from .._device.linalg import weighted_sums
from .._observables.standard import with_average
from .._sampling.kernel.batch import Batch


class Reducer(Struct):
    """The further rows of its draws are the parameters of a joint fit, and then the values of the
    user's function.
    """

    monomial: Array  # latent -> coefficients; the last column is the offset
    orthonormal: Array
    membership: Array
    evaluator: Evaluator
    derived: Derived
    weight: Array  # of Vub_low in Vub_full
    standard: Standardisation | None  # of the streamed values; None for moments alone
    of_parameters: Standardisation | None
    parameters: tuple[str, ...] = static()

    @property
    def observables(self) -> list[str]:
        elements = [name for name in self.parameters if name.startswith("V")]
        return list(with_average(dict.fromkeys(elements + self.evaluator.names, 0.0), 0.0))

    def values(self, draws: Batch, standard: dict[str, Array] | None = None) -> Array:
        """Coefficients, saturations, observables and own values."""
        a, b = (
            each[:, :-1] @ draws.latent + each[:, -1:] for each in (self.monomial, self.orthonormal)
        )
        elements = {
            name: draws.more[i] for i, name in enumerate(self.parameters) if name.startswith("V")
        }
        observables = with_average(
            elements | (standard or self.evaluator.by_name(draws)), self.weight
        )
        saturation = weighted_sums(self.membership, b, b)
        return namespace(a).vstack(
            [a, saturation, *observables.values(), draws.more[len(self.parameters) :]]
        )

    def __call__(self, draws: Batch) -> dict[str, Array]:
        sums = {"latent": draws.moments(draws.latent)}
        if self.of_parameters:
            sums["parameter_powers"] = draws.powers(
                self.of_parameters(draws.more[: len(self.parameters)])
            )
        if self.standard:
            x = self.standard(self.values(draws, observables := self.evaluator.by_name(draws)))
            scalars = x[len(self.monomial) + len(self.membership) :]
            sums |= {
                "powers": draws.powers(x),
                "histogram": draws.histograms(x),
                "products": draws.moments(scalars),
            }
            # Plain powers, after those of 1. They need no calibration, and count their own draws:
            # older sums lack them.
            rows = [namespace(x).ones_like(x[0]), *self.derived(draws, observables)]
            sums["derived"] = draws.powers(namespace(x).vstack(rows))
        return sums
