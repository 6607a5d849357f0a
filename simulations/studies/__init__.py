"""The default studies in this folder, by name. A new file here is found by itself."""

from competitors.plugins import own_modules
from simulations.study import Study, studies_in

_FOUND = [study for module in own_modules(__name__) for study in studies_in(module)]
# Those in space and time lead, as in the papers.
STUDIES: dict[str, Study] = {
    study.name: study
    for study in sorted(_FOUND, key=lambda study: not study.has_time)
    if not study.opt_in
}
