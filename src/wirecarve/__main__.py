"""`python -m wirecarve`."""

import sys

from wirecarve.cli import main

if __name__ == "__main__":
    sys.exit(main())
