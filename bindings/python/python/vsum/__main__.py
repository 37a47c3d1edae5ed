"""The `vsum` command."""

import signal
import sys

from . import _native


def main() -> int:
    # Python's handler would only note the signal, and the command would run on.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    return _native.command(["vsum", *sys.argv[1:]])


if __name__ == "__main__":
    sys.exit(main())
