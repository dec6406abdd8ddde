"""`python -m robustfit`."""

from robustfit.cli.main import main

if __name__ == "__main__":
    main()
