"""|Vub| from LHCb's branching fractions of Bs -> K mu nu, as in the paper's section 5.1.

The ratios to Bs -> Ds mu nu are from arXiv:2012.05143, and that mode's branching fraction from
arXiv:2001.03225, with errors symmetrised. The three systematic errors are fully correlated.
"""

from typing import NamedTuple

from jaxtyping import Float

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


RATIO_LOW = _Input(1.660e-3, 0.080e-3, 0.086e-3)
RATIO_HIGH = _Input(3.255e-3, 0.210e-3, 0.188e-3)
_NORMALISATION = _Input(2.49e-2, 0.12e-2, 0.21e-2)


def vub(
    ratio: _Input,
    width: Float[Array, " draws"],
    lifetime: Float[Array, "2"],
    normals: Float[Array, " normals #draws"],
) -> Float[Array, " draws"]:
    """From one bin's measured ratio, and the muon's rate over |Vub|^2 in it."""
    systematic = normals[1]
    fraction = _NORMALISATION.at(normals[0], systematic)
    measured_width = fraction / (lifetime[0] + lifetime[1] * normals[2])
    measured_ratio = ratio.at(normals[3 if ratio is RATIO_LOW else 4], systematic)
    return namespace(width, measured_width).sqrt(measured_ratio * measured_width / width)
