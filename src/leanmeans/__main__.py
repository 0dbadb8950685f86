"""`python -m leanmeans` is the command line."""

from leanmeans.cli.app import main

if __name__ == "__main__":
    raise SystemExit(main())
