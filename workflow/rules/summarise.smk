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
        roster=lambda wildcards: plan.roster(*plan.studies),
    shell:
        "{JOB:q} tables results {params.roster:q} {params.studies:q} {input:q} 2> {log:q}"


rule figures:
    input:
        samples=lambda wildcards: plan.first_samples(wildcards.study),
        scores=lambda wildcards: plan.score_files(wildcards.study),
        fields=lambda wildcards: plan.first_fields(wildcards.study),
    output:
        with_pdf("results/{study}/boxplot.png"),
        with_pdf("results/{study}/tradeoff.png"),
        with_pdf("results/{study}/fields.png"),
    log:
        "results/logs/figures/{study}.log",
    params:
        code=lambda wildcards: plan.summary_code,
        study=lambda wildcards: plan.study_address(wildcards.study),
        roster=lambda wildcards: plan.roster(wildcards.study),
    shell:
        "{JOB:q} figures results/{wildcards.study} {input.samples:q} {params.study:q}"
        " {params.roster:q} {input.scores:q} {input.fields:q} 2> {log:q}"


rule angles:
    input:
        lambda wildcards: plan.score_files(wildcards.study),
    output:
        with_pdf("results/{study}/angles.png"),
    log:
        "results/logs/angles/{study}.log",
    params:
        code=lambda wildcards: plan.summary_code,
        study=lambda wildcards: plan.study_address(wildcards.study),
        roster=lambda wildcards: plan.roster(wildcards.study),
    shell:
        "{JOB:q} angles {output[0]:q} {params.study:q} {params.roster:q} {input:q} 2> {log:q}"


rule sweep:
    input:
        lambda wildcards: plan.score_files(*plan.sweeps[wildcards.study]),
    output:
        "results/{study}/sweep.csv",
        with_pdf("results/{study}/sweep.png"),
    log:
        "results/logs/sweep/{study}.log",
    params:
        code=lambda wildcards: plan.summary_code,
        studies=lambda wildcards: plan.study_addresses(plan.sweeps[wildcards.study]),
        roster=lambda wildcards: plan.roster(*plan.sweeps[wildcards.study]),
    shell:
        "{JOB:q} sweep results/{wildcards.study} {params.studies:q} {params.roster:q}"
        " {input:q} 2> {log:q}"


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
        plan.report_files,
        list(map(plan.first_samples, plan.leagues)),
    output:
        "results/report.html",
        "results/ranking.txt",
    log:
        "results/logs/report.log",
    localrule: True
    params:
        code=lambda wildcards: plan.summary_code,
        studies=list(map(plan.study_address, plan.studies)),
        roster=lambda wildcards: plan.roster(*plan.studies, *plan.leagues),
    shell:
        "{JOB:q} report {output[0]:q} {input:q} {params.studies:q} {params.roster:q}"
        " 2> {log:q}"
