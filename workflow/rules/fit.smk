rule fit:
    input:
        "results/{study}/samples/{batch}.pickle",
    output:
        scores="results/{study}/fits/{method}/{batch}.json",
        field="results/{study}/fits/{method}/{batch}.npy",
    log:
        "results/logs/fit/{study}.{method}.{batch}.log",
    params:
        code=lambda wildcards: plan.method_code(wildcards.method),
        method=lambda wildcards: plan.method_address(wildcards.method),
        limit=lambda wildcards: plan.time_limit(wildcards.method),
    shell:
        "{JOB:q} fit {params.method:q} {params.limit} {input:q} {output.scores:q}"
        " {output.field:q} > {log:q} 2>&1"
