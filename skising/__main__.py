"""``python -m skising``."""

import sys

from skising._cli import main

if __name__ == "__main__":
    sys.exit(main())
