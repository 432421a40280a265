# A file's name holds the keys of all that decides its numbers. So these rules need no input that an edit would change.


rule stan:
    input:
        launch.planned(lambda wildcards: launch.job("stan", wildcards).needs),
    output:
        f"{RESULTS}/stan/{{scenario}}/n{{n}}/{{part}}.parquet",
    log:
        f"{RESULTS}/logs/stan/{{scenario}}/n{{n}}/{{part}}.log",
    priority: lambda wildcards: launch.job("stan", wildcards).priority
    resources:
        **launch.resources("stan"),
    params:
        run=launch.command("stan"),
        label=lambda wildcards, output: launch.job("stan", wildcards).label,
    message:
        "{params.label}"
    shell:
        "{params.run} {wildcards.scenario} {wildcards.n} {wildcards.part} > {log}"


rule fit:
    input:
        launch.planned(lambda wildcards: launch.posteriors(wildcards, ancient)),
    output:
        f"{RESULTS}/estimates/{{scenario}}/n{{n}}/{{part}}.parquet",
    log:
        f"{RESULTS}/logs/fit/{{scenario}}/n{{n}}/{{part}}.log",
    priority: lambda wildcards: launch.job("estimates", wildcards).priority
    resources:
        **launch.resources("estimates"),
    params:
        run=launch.command("fit"),
        label=lambda wildcards, output: launch.job("estimates", wildcards).label,
    message:
        "{params.label}"
    shell:
        "{params.run} {wildcards.scenario} {wildcards.n} {wildcards.part} > {log}"


rule retry:
    input:
        launch.planned(lambda wildcards: [launch.frozen, *launch.job("retry", wildcards).needs]),
    output:
        touch(f"{RESULTS}/logs/retry/{{attempt}}/{{scenario}}/n{{n}}/{{part}}.done"),
    log:
        f"{RESULTS}/logs/retry/{{attempt}}/{{scenario}}/n{{n}}/{{part}}.log",
    wildcard_constraints:
        attempt=r"\d+",
    resources:
        **launch.resources("retry"),
    params:
        run=launch.command("retry"),
        label=lambda wildcards, output: launch.job("retry", wildcards).label,
    message:
        "{params.label}"
    shell:
        "{params.run} {wildcards.scenario} {wildcards.n} {wildcards.part} > {log}"


# Under a `precision`, and after a pilot, the next jobs are planned from the results of these.
checkpoint fitted:
    input:
        launch.planned(launch.fits_before),
    output:
        touch(f"{RESULTS}/logs/rounds/{{round}}.done"),
    log:
        f"{RESULTS}/logs/rounds/{{round}}.log",
    priority: BEFORE_THE_FITS
    localrule: True
    message:
        "Deciding which cells need more replicates"
    shell:
        "true"
