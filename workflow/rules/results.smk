rule summarise:
    input:
        config=launch.resolved,
        fits=lambda wildcards: launch.fits(checkpoints.fitted),
    output:
        launch.tables,
    log:
        f"{RESULTS}/logs/summarise.log",
    resources:
        mem_mb=2000,
        runtime=60,
    params:
        run=launch.command,
        tables=launch.tables_key,
    message:
        "Summarising the replicates"
    shell:
        "{params.run} summarise {input.config} > {log}"


rule figure:
    input:
        config=launch.resolved,
        summary=f"{RESULTS}/summary.csv",
    output:
        report(f"{FIGURES}/{{figure}}.png", category="Simulations", labels={"figure": "{figure}"}),
        f"{FIGURES}/{{figure}}.pdf",
    log:
        f"{RESULTS}/logs/figure/{{figure}}.log",
    resources:
        mem_mb=1000,
        runtime=10,
    params:
        run=launch.command,
        style=launch.style,
    message:
        "Drawing {wildcards.figure}"
    shell:
        "{params.run} figure {input.config} {wildcards.figure} > {log}"


rule report:
    input:
        config=launch.resolved,
        tables=launch.tables,
        figures=launch.figures,
    output:
        report(f"{RESULTS}/report.html", category="Report"),
        f"{RESULTS}/summary.tex",
    log:
        f"{RESULTS}/logs/report.log",
    resources:
        mem_mb=2000,
        runtime=30,
    params:
        run=launch.command,
        style=launch.style,
    message:
        "Writing the report"
    shell:
        "{params.run} report {input.config} > {log}"


rule ledger:
    input:
        config=launch.resolved,
        summary=f"{RESULTS}/summary.csv",
        analyses=[f"{RESULTS}/nhanes/{name}/measures.csv" for name in launch.nhanes_configs],
    output:
        multiext(f"{RESULTS}/ledger", ".md", ".csv"),
    log:
        f"{RESULTS}/logs/ledger.log",
    localrule: True
    params:
        run=launch.command,
        style=launch.style,
    message:
        "Judging the claims"
    shell:
        "{params.run} ledger {input.config} > {log}"


rule check:
    input:
        config=launch.resolved,
        report=rules.report.output,
    output:
        touch(f"{RESULTS}/logs/checked"),
    log:
        f"{RESULTS}/logs/check.log",
    retries: 0
    localrule: True
    params:
        run=launch.command,
    message:
        "Checking the results"
    shell:
        "{params.run} check {input.config} > {log}"


rule simulations:
    input:
        launch.resolved,
        launch.first_jobs,
        launch.tables,
        launch.figures,
        rules.report.output,
        rules.check.output,
    message:
        "The simulations are complete"
