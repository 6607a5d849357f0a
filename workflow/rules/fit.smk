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
        plugin=lambda wildcards: plan.plugin_of(wildcards.method),
    shell:
        "{JOB:q} fit {wildcards.study} {wildcards.method} {input:q} {output.scores:q}"
        " {output.field:q} {params.plugin:q} > {log:q} 2>&1"
