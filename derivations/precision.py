"""``python -m derivations.precision``."""

from egflow.derivations.precision import main

if __name__ == "__main__":
    main()
