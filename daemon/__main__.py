"""`python -m daemon` is another spelling of the `indexd` command."""

from indexd.cli import main

main()
