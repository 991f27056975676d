"""Let ``python -m eqrn`` stand for the ``eqrn`` command."""

import sys

from eqrn.app.cli import main

if __name__ == "__main__":
    sys.exit(main())
