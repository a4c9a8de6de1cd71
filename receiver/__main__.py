"""`python -m receiver` is the `onebit` command."""

import sys

from receiver.cli import main

if __name__ == "__main__":
    sys.exit(main())
