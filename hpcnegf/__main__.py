"""`python -m hpcnegf` is the same program as `hpcnegf`."""

import sys

from hpcnegf.cli.main import main

sys.exit(main())
