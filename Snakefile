# The benchmark: simulate the published studies, fit every method, and judge the claims.
import sys
from pathlib import Path

from simulations.plan import load_plan

WORKFLOW = Path(workflow.basedir) / "workflow"
JOB = [sys.executable, "-m", "simulations.jobs"]


configfile: WORKFLOW / "config.yaml"


plan = load_plan(config, WORKFLOW / "config.schema.yaml")


rule all:
    input:
        plan.targets,


include: "workflow/rules/simulate.smk"
include: "workflow/rules/fit.smk"
include: "workflow/rules/summarise.smk"
include: "workflow/rules/applications.smk"


onstart:
    print(plan.notes, end="", file=sys.stderr)
