"""`python -m meltwatch` is the `meltwatch` command."""

from meltwatch.cli.main import main

main()
