"""``python -m gbmep`` is the ``gbmep`` command."""

import sys

from gbmep._cli import main

if __name__ == "__main__":
    sys.exit(main())
