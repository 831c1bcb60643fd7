"""`python -m recipes` is the `mbrl` command."""

from recipes.cli.main import main

main()
