"""Fits inside a JAX program: their derivatives, and means of the user's own functions."""
