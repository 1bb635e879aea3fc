"""`python -m glopsi`."""

from glopsi.cli import main

main()
