"""|Vub| from LHCb's branching fractions of Bs -> K mu nu, as in the paper's section 5.1.

The ratios to Bs -> Ds mu nu are from arXiv:2012.05143, and that mode's branching fraction from
arXiv:2001.03225, with errors symmetrised. The three systematic errors are fully correlated.
"""

from typing import NamedTuple

from .._base.arrays import Array, namespace

CHANNEL = "Bs->K"
BIN_EDGE = 7.0
NORMALS = 5


class _Input(NamedTuple):
    value: float
    stat: float
    syst: float

    def at(self, stat: Array, syst: Array) -> Array:
        return self.value + self.stat * stat + self.syst * syst


_RATIO_LOW = _Input(1.660e-3, 0.080e-3, 0.086e-3)
_RATIO_HIGH = _Input(3.255e-3, 0.210e-3, 0.188e-3)
_NORMALISATION = _Input(2.49e-2, 0.12e-2, 0.21e-2)


def vub_by_bin(low: Array, high: Array, lifetime: Array, normals: Array) -> dict[str, Array]:
    """From the muon rates over |Vub|^2 in the two bins, and `NORMALS` rows of normals for the
    inputs.
    """
    rate = _NORMALISATION.at(normals[0], normals[1]) / (lifetime[0] + lifetime[1] * normals[2])
    xp = namespace(low, rate)
    return {
        "Vub_low": xp.sqrt(_RATIO_LOW.at(normals[3], normals[1]) * rate / low),
        "Vub_high": xp.sqrt(_RATIO_HIGH.at(normals[4], normals[1]) * rate / high),
    }


def weight_of_low(variance_low: Array, variance_high: Array) -> Array:
    """The paper averages the bins with weights 1/variance, which ignore their correlation."""
    return variance_high / (variance_low + variance_high + 1e-300) + 0.5 * (
        variance_low + variance_high == 0
    )
