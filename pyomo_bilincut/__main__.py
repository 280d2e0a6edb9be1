"""`python -m pyomo_bilincut` is the `bilincut` command."""

from pyomo_bilincut.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
