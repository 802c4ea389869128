"""Ways to fit: exact draws, joint fits, least squares and the dispersive matrix."""
