"""`python -m slpirs`, the same as the `slpirs` command."""

import sys

from .commands.cli import main

if __name__ == "__main__":
    sys.exit(main())
