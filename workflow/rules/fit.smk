rule fit:
    input:
        rules.simulate.output,
    output:
        scores="results/{study}/fits/{method}/{batch}.csv",
        field="results/{study}/fits/{method}/{batch}.npy",
    log:
        "results/logs/fit/{study}.{method}.{batch}.log",
    params:
        code=lambda wildcards: plan.method_code(wildcards.method),
        method=lambda wildcards: plan.address(wildcards.method),
    shell:
        "{JOB:q} fit {wildcards.study} {params.method:q} {input:q} {output.scores:q}"
        " {output.field:q} > {log:q} 2>&1"
