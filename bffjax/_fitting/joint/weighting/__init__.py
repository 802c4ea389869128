"""Importance weights: their quality, the draws that they pick, and what those are worth."""
