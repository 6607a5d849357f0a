# The benchmark: race every method on simulated and real data, and judge the papers' claims.
import sys
import time

from simulations.bundle import WORKFLOW
from simulations.run.folder import closing_words, lock_results_dir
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
        plan.report_files,
        "results/report.html",


include: "workflow/rules/simulate.smk"
include: "workflow/rules/applications.smk"
include: "workflow/rules/league.smk"
include: "workflow/rules/fit.smk"
include: "workflow/rules/summarise.smk"


onstart:
    lock_results_dir()


onsuccess:
    print(closing_words(STARTED), end="", flush=True)
