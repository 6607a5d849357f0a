rule tables:
    input:
        plan.score_files,
        plan.application_claims,
    output:
        plan.tables,
    log:
        "results/logs/tables.log",
    params:
        code=plan.summary_code,
    shell:
        "{JOB:q} tables results {input:q} 2> {log:q}"


rule figures:
    input:
        scores="results/scores.csv",
        samples=lambda wildcards: plan.first_samples(wildcards.study),
        fields=lambda wildcards: plan.first_fields(wildcards.study),
    output:
        "results/{study}/boxplot.png",
        "results/{study}/fields.png",
    log:
        "results/logs/figures/{study}.log",
    params:
        code=plan.summary_code,
    shell:
        "{JOB:q} figures {wildcards.study} results/{wildcards.study} {input.scores:q}"
        " {input.samples:q} {input.fields:q} 2> {log:q}"


rule angles:
    input:
        "results/scores.csv",
    output:
        "results/{study}/angles.png",
    log:
        "results/logs/angles/{study}.log",
    params:
        code=plan.summary_code,
    shell:
        "{JOB:q} angles {wildcards.study} {input:q} {output:q} 2> {log:q}"
