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
