"""`python -m experiments` is the `mupax` command."""

import sys

from experiments.cli import main

sys.exit(main())
