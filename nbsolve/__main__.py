"""`python -m nbsolve` is the `nbsolve` command."""

import sys

from nbsolve.cli import main

sys.exit(main())
