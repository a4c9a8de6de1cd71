"""The `onebit` command, which is also `python -m receiver`."""

import os
import signal
import sys


def main() -> int:
    """Runs the command line. Before and after it nothing is open, so a signal just ends it."""
    status = 0
    for number in signal.SIGINT, signal.SIGTERM:
        signal.signal(number, lambda *_: os._exit(status))
    from receiver import cli

    status = cli.main()
    return status


if __name__ == "__main__":
    sys.exit(main())
