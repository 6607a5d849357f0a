wildcard_constraints:
    study=r"(?:league/)?[\w.-]+",
    method=r"[\w.-]+",
    batch=r"\d+-\d+",


rule simulate:
    output:
        "results/{study}/samples/{batch}.pickle",
    log:
        "results/logs/simulate/{study}.{batch}.log",
    wildcard_constraints:
        study=one_of(plan.studies),
    params:
        code=lambda wildcards: plan.study_code(wildcards.study),
        study=lambda wildcards: plan.study_address(wildcards.study),
    shell:
        "{JOB:q} simulate {params.study:q} {wildcards.batch} {output:q} 2> {log:q}"
