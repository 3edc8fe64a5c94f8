"""`python -m sbmlevo`."""

from sbmlevo.cli.app import main

main()
