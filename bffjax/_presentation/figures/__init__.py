"""Figures. Each takes and returns matplotlib axes, and needs no LaTeX."""
