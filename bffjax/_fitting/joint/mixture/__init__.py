"""Several linearised problems together, for a posterior with several peaks or long tails."""
