"""Making draws, and functions of them: in JAX for any device, and again in C++ for a CPU."""
