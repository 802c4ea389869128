"""Figures. Each function takes matplotlib axes, or makes them, and returns them. None
needs LaTeX.
"""

from ._presentation.figures.angular import angular
from ._presentation.figures.decays import rate, spectrum
from ._presentation.figures.distributions import convergence, corner, saturation
from ._presentation.figures.form_factors import data, dispersive, form_factors
from ._presentation.figures.limits import limits

__all__ = [
    "angular",
    "convergence",
    "corner",
    "data",
    "dispersive",
    "form_factors",
    "limits",
    "rate",
    "saturation",
    "spectrum",
]
