# The benchmark: simulate the published studies, fit every method, and judge the claims.
import sys

from simulations.bundle import WORKFLOW
from simulations.run.folder import take_charge
from simulations.run.plan import load_plan, one_of

JOB = [sys.executable, "-P", "-m", "simulations.run.jobs"]


configfile: WORKFLOW / "config.yaml"


plan = load_plan(config)


rule all:
    input:
        plan.tables,
        plan.exhibits,
        "results/report.html",


include: "workflow/rules/simulate.smk"
include: "workflow/rules/applications.smk"
include: "workflow/rules/fit.smk"
include: "workflow/rules/summarise.smk"


onstart:
    take_charge()
    print(plan.notes, end="", file=sys.stderr)
