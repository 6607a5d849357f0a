rule swiss:
    input:
        plan.swiss_data,
    output:
        plan.swiss_outputs,
    log:
        "results/logs/swiss.log",
    params:
        code=plan.application_code,
        methods=list(map(plan.address, plan.methods("swiss"))),
        method_code=list(map(plan.method_code, plan.methods("swiss"))),
    shell:
        "{JOB:q} swiss {input:q} results/swiss {params.methods:q} > {log:q} 2>&1"


rule pm10:
    input:
        plan.pm10_data,
    output:
        plan.pm10_outputs,
    log:
        "results/logs/pm10.log",
    priority: 1  # the longest job of a quick run, so it starts first
    params:
        code=plan.application_code,
        methods=list(map(plan.address, plan.methods("pm10"))),
        method_code=list(map(plan.method_code, plan.methods("pm10"))),
    shell:
        "{JOB:q} pm10 {input:q} results/pm10 {params.methods:q} > {log:q} 2>&1"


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
