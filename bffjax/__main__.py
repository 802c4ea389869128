"""`python -m bffjax`."""

from ._cli.app import main

main()
