"""`python -m lrf_pymc`."""

from lrf_pymc.cli import main

if __name__ == "__main__":
    main()
