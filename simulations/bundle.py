"""Where the workflow and the example data lie: in a checkout, or inside an installed wheel."""

from pathlib import Path

import stpde

_PACKAGE = Path(stpde.__file__).resolve().parent
ROOT = _PACKAGE / "_bundle" if (_PACKAGE / "_bundle").is_dir() else _PACKAGE.parent
DATASETS = ROOT / "datasets"
EXAMPLES = ROOT / "examples"
WORKFLOW = ROOT / "workflow"
