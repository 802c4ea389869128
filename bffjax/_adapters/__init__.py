"""Results in the types of other libraries: NumPyro, ArviZ and gvar."""
