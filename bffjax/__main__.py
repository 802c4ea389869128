"""`python -m bffjax`."""

from ._cli.start import main

main()
