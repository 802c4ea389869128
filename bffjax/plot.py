"""Figures. Each function takes matplotlib axes, or makes them, and returns them. None needs LaTeX."""

from ._output.figures.decays import rate, spectrum
from ._output.figures.distributions import convergence, corner, saturation
from ._output.figures.form_factors import data, dispersive, form_factors

__all__ = ["convergence", "corner", "data", "dispersive", "form_factors", "rate", "saturation", "spectrum"]
