rule split:
    input:
        lambda wildcards: plan.applications[wildcards.study],
    output:
        "results/{study}/samples/0-0.pickle",
    log:
        "results/logs/split/{study}.log",
    wildcard_constraints:
        study=one_of(plan.contests),
    params:
        code=lambda wildcards: plan.study_code(wildcards.study),
    shell:
        "{JOB:q} split {wildcards.study} {output:q} {input:q} 2> {log:q}"


rule contest:
    input:
        samples=lambda wildcards: plan.first_samples(wildcards.study),
        scores=lambda wildcards: plan.score_files(wildcards.study),
        fields=lambda wildcards: plan.first_fields(wildcards.study),
    output:
        "results/{study}/contest.csv",
    log:
        "results/logs/contest/{study}.log",
    localrule: True
    params:
        code=lambda wildcards: plan.summary_code,
    shell:
        "{JOB:q} contest {output:q} {input.samples:q} {input.scores:q} {input.fields:q}"
        " 2> {log:q}"


for application, data in plan.applications.items():

    rule:
        name:
            application
        input:
            data,
        output:
            plan.outputs(application),
        log:
            f"results/logs/{application}.log",
        params:
            code=plan.analysis_code(application),
        shell:
            "{JOB:q} analyse {rule} results/{rule} {input:q} > {log:q} 2>&1"
