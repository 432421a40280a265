rule summarise:
    input:
        **launch.fits(checkpoints.fitted),
        config=launch.planned(lambda wildcards: launch.resolved),
    output:
        launch.summary_files,
        directory(f"{SUMMARY}/source"),
    log:
        f"{SUMMARY}/logs/summarise.log",
    priority: BEFORE_THE_FITS
    resources:
        mem_mb=lambda wildcards, attempt: 2000 * attempt,
        runtime=lambda wildcards, attempt: 60 * attempt,
    params:
        run=launch.command("summarise"),
        edition=launch.resolved.stem,
    message:
        "Summarising the replicates"
    shell:
        "{params.run} > {log}"


rule figure:
    input:
        **launch.fits(checkpoints.fitted, of="figure"),
        config=launch.planned(lambda wildcards: launch.resolved),
    output:
        report(f"{FIGURES}/{{figure}}.png", category="Simulations", labels={"figure": "{figure}"}),
        f"{FIGURES}/{{figure}}.pdf",
    log:
        f"{RESULTS}/logs/figure/{{figure}}.log",
    priority: BEFORE_THE_FITS
    resources:
        mem_mb=lambda wildcards, attempt: 2000 * attempt,
        runtime=lambda wildcards, attempt: 60 * attempt,
    params:
        run=launch.command("figure"),
        edition=[launch.resolved.stem, launch.style],
    message:
        "Drawing {wildcards.figure}"
    shell:
        "{params.run} {wildcards.figure} > {log}"


rule table:
    input:
        **launch.fits(checkpoints.fitted, of="table"),
        config=launch.planned(lambda wildcards: launch.resolved),
    output:
        f"{RESULTS}/tables/{{table}}.tex",
        f"{RESULTS}/tables/{{table}}.csv",
    log:
        f"{RESULTS}/logs/table/{{table}}.log",
    priority: BEFORE_THE_FITS
    resources:
        mem_mb=lambda wildcards, attempt: 2000 * attempt,
        runtime=lambda wildcards, attempt: 60 * attempt,
    params:
        run=launch.command("table"),
        edition=[launch.resolved.stem, launch.style],
    message:
        "Setting the table {wildcards.table}"
    shell:
        "{params.run} {wildcards.table} > {log}"


rule report:
    input:
        launch.planned(lambda wildcards: [launch.resolved, *launch.summary_files, *launch.exhibits]),
        **launch.fits(checkpoints.fitted),
    output:
        report(f"{SUMMARY}/report.html", category="Report"),
        f"{SUMMARY}/summary.tex",
    log:
        f"{SUMMARY}/logs/report.log",
    resources:
        mem_mb=lambda wildcards, attempt: 2000 * attempt,
        runtime=lambda wildcards, attempt: 60 * attempt,
    params:
        run=launch.command("report"),
        edition=[launch.resolved.stem, launch.style],
    message:
        "Writing the report"
    shell:
        "{params.run} > {log}"


rule ledger:
    input:
        **launch.fits(checkpoints.fitted, of="claims"),
        config=launch.resolved,
        analyses=[f"{RESULTS}/nhanes/{name}/measures.csv" for name in launch.study.analyses],
    output:
        multiext(f"{RESULTS}/ledger", ".md", ".csv"),
    log:
        f"{RESULTS}/logs/ledger.log",
    localrule: True
    params:
        run=launch.command("ledger"),
        edition=[launch.resolved.stem, launch.style],
    message:
        "Judging the claims"
    shell:
        "{params.run} > {log}"


rule check:
    input:
        rules.report.output,
    output:
        touch(f"{SUMMARY}/logs/checked"),
    log:
        f"{SUMMARY}/logs/check.log",
    retries: 0
    localrule: True
    params:
        run=launch.command("check"),
    message:
        "Checking the results"
    shell:
        "{params.run} > {log}"


# Snakemake leaves a missing file alone unless a target names it, so the targets name the fits and all these.
SIMULATIONS = [launch.resolved, *launch.summary_files, *launch.exhibits, *rules.report.output, *rules.check.output]


rule simulations:
    input:
        SIMULATIONS,
        **launch.fits(checkpoints.fitted),
    message:
        "The simulations are complete"
