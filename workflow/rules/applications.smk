rule venice:
    input:
        plan.venice_inputs,
    output:
        plan.venice_outputs,
    log:
        "results/logs/venice.log",
    params:
        code=plan.application_code,
    shell:
        "{JOB:q} venice {input:q} results/venice 2> {log:q}"
