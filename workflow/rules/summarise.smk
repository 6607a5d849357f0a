rule tables:
    input:
        plan.score_files(*plan.studies),
        plan.application_claims,
    output:
        plan.tables,
    log:
        "results/logs/tables.log",
    localrule: True
    params:
        code=lambda wildcards: plan.summary_code,
        studies=list(map(plan.study_address, plan.studies)),
    shell:
        "{JOB:q} tables results {params.studies:q} {input:q} 2> {log:q}"


rule figures:
    input:
        samples=lambda wildcards: plan.first_samples(wildcards.study),
        scores=lambda wildcards: plan.score_files(wildcards.study),
        fields=lambda wildcards: plan.first_fields(wildcards.study),
    output:
        "results/{study}/boxplot.png",
        "results/{study}/tradeoff.png",
        "results/{study}/fields.png",
    log:
        "results/logs/figures/{study}.log",
    params:
        code=lambda wildcards: plan.summary_code,
        study=lambda wildcards: plan.study_address(wildcards.study),
    shell:
        "{JOB:q} figures results/{wildcards.study} {input.samples:q} {params.study:q}"
        " {input.scores:q} {input.fields:q} 2> {log:q}"


rule angles:
    input:
        lambda wildcards: plan.score_files(wildcards.study),
    output:
        "results/{study}/angles.png",
    log:
        "results/logs/angles/{study}.log",
    params:
        code=lambda wildcards: plan.summary_code,
        study=lambda wildcards: plan.study_address(wildcards.study),
    shell:
        "{JOB:q} angles {output:q} {params.study:q} {input:q} 2> {log:q}"


rule provenance:
    output:
        "results/provenance.json",
    log:
        "results/logs/provenance.log",
    localrule: True
    params:
        record=lambda wildcards: plan.provenance,
    shell:
        "{JOB:q} provenance {params.record:q} {output:q} 2> {log:q}"


rule report:
    input:
        "results/provenance.json",
        plan.score_files(*plan.studies),
        plan.exhibits,
    output:
        "results/report.html",
    log:
        "results/logs/report.log",
    localrule: True
    params:
        code=lambda wildcards: plan.summary_code,
        studies=list(map(plan.study_address, plan.studies)),
    shell:
        "{JOB:q} report {output:q} {input:q} {params.studies:q} 2> {log:q}"
