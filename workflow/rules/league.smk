rule folds:
    input:
        lambda wildcards: plan.data_files[wildcards.dataset],
    output:
        "results/league/{dataset}/samples/{batch}.pickle",
    log:
        "results/logs/folds/{dataset}.{batch}.log",
    wildcard_constraints:
        dataset=one_of(list(plan.datasets)),
    priority: 1  # so that a fault in a user's table shows at once
    params:
        code=lambda wildcards: plan.folds_code,
        n_folds=lambda wildcards: plan.n_folds(wildcards.dataset),
    shell:
        "{JOB:q} folds {input[0]:q} {wildcards.batch} {params.n_folds} {output:q} 2> {log:q}"


rule league:
    input:
        plan.score_files(*plan.leagues),
        plan.score_files(*plan.leagues, suffix=".npy"),
    output:
        "results/league.csv",
        "results/league_scores.csv",
        with_pdf("results/league.png"),
    log:
        "results/logs/league.log",
    localrule: True
    params:
        code=lambda wildcards: plan.summary_code,
        roster=lambda wildcards: plan.roster(*plan.leagues),
    shell:
        "{JOB:q} league results {params.roster:q} {input:q} 2> {log:q}"
