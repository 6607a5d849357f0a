# The benchmark: race every method on simulated and real data, and judge the papers' claims.
import sys
import time

from simulations.bundle import WORKFLOW
from simulations.run.folder import closing_words, take_charge
from simulations.run.plan import load_plan, one_of, with_pdf

JOB = [sys.executable, "-P", "-m", "simulations.run.jobs"]
STARTED = time.time()


configfile: WORKFLOW / "config.yaml"


plan = load_plan(config)
if workflow.is_main_process:
    print(plan.notes, end="", file=sys.stderr)


rule all:
    input:
        plan.tables,
        plan.exhibits,
        "results/report.html",


include: "workflow/rules/simulate.smk"
include: "workflow/rules/applications.smk"
include: "workflow/rules/league.smk"
include: "workflow/rules/fit.smk"
include: "workflow/rules/summarise.smk"


onstart:
    take_charge()


onsuccess:
    print(closing_words(STARTED), end="", flush=True)
