"""Measured rates and angular coefficients, in bins."""
