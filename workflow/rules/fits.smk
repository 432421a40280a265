rule stan:
    input:
        config=launch.resolved,
    output:
        f"{RESULTS}/stan/{{scenario}}/n{{n}}/{{part}}.parquet",
    log:
        f"{RESULTS}/logs/stan/{{scenario}}/n{{n}}/{{part}}.log",
    resources:
        mem_mb=lambda wildcards, attempt: attempt * launch.job("stan", wildcards).megabytes,
        runtime=lambda wildcards, attempt: launch.minutes("stan", wildcards, attempt),
    params:
        run=launch.command,
        label=lambda wildcards: launch.job("stan", wildcards).label,
    message:
        "{params.label}"
    shell:
        "{params.run} stan {input.config} {wildcards.scenario} {wildcards.n} {wildcards.part} > {log}"


rule fit:
    input:
        config=launch.resolved,
        posteriors=lambda wildcards: launch.job("estimates", wildcards).needs,
    output:
        f"{RESULTS}/estimates/{{scenario}}/n{{n}}/{{part}}.parquet",
    log:
        f"{RESULTS}/logs/fit/{{scenario}}/n{{n}}/{{part}}.log",
    resources:
        mem_mb=lambda wildcards, attempt: attempt * launch.job("estimates", wildcards).megabytes,
        runtime=lambda wildcards, attempt: launch.minutes("estimates", wildcards, attempt),
    params:
        run=launch.command,
        label=lambda wildcards: launch.job("estimates", wildcards).label,
    message:
        "{params.label}"
    shell:
        "{params.run} fit {input.config} {wildcards.scenario} {wildcards.n} {wildcards.part} > {log}"


rule retry:
    input:
        config=launch.resolved,
    output:
        touch(f"{RESULTS}/logs/retry/{{attempt}}/{{scenario}}/n{{n}}/{{part}}.done"),
    log:
        f"{RESULTS}/logs/retry/{{attempt}}/{{scenario}}/n{{n}}/{{part}}.log",
    wildcard_constraints:
        attempt=r"\d+",
    resources:
        mem_mb=lambda wildcards, attempt: attempt * launch.job("retry", wildcards).megabytes,
        runtime=lambda wildcards, attempt: launch.minutes("retry", wildcards, attempt),
    params:
        run=launch.command,
        label=lambda wildcards: launch.job("retry", wildcards).label,
    message:
        "{params.label}"
    shell:
        "{params.run} retry {input.config} {wildcards.scenario} {wildcards.n} {wildcards.part} > {log}"


# Under a `precision`, and after a pilot, the next jobs are planned from the results of these.
checkpoint fitted:
    input:
        config=launch.resolved,
        fits=lambda wildcards: launch.fits_of_round(wildcards.round),
    output:
        touch(f"{RESULTS}/logs/rounds/{{round}}.done"),
    log:
        f"{RESULTS}/logs/rounds/{{round}}.log",
    localrule: True
    message:
        "Deciding which cells need more replicates"
    shell:
        "true"
