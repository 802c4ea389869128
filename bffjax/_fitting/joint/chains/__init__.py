"""Markov chains for the joint posterior: the cross-check, and the last resort."""
