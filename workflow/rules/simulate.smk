wildcard_constraints:
    study=r"\w+",
    method=r"[\w-]+",
    batch=r"\d+-\d+",


rule simulate:
    output:
        "results/{study}/samples/{batch}.pickle",
    log:
        "results/logs/simulate/{study}.{batch}.log",
    params:
        code=plan.simulation_code,
    shell:
        "{JOB:q} simulate {wildcards.study} {wildcards.batch} {output:q} 2> {log:q}"
