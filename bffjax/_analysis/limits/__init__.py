"""The extremes of a quantity over all coefficients that unitarity and the data allow
(docs/truncation.md).
"""
