"""python -m stpde"""

import sys

from stpde.cli.main import main

sys.exit(main())
