"""Analysis files: our own, and those of EOS, which are translated into ours."""
