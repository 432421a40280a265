NHANES_TABLES = ("effects", "averages", "curves", "exclusions", "measures")
NHANES_TABLES += ("doses", "slopes")


rule nhanes_config:
    output:
        config=f"{RESULTS}/nhanes/{{analysis}}/resolved-{{digest}}.json",
    log:
        f"{RESULTS}/logs/nhanes/{{analysis}}.{{digest}}.log",
    localrule: True
    run:
        launch.write_resolved(output.config)


rule nhanes_files:
    input:
        config=launch.resolved,
    output:
        touch(f"{RESULTS}/logs/nhanes/files_found"),
    log:
        f"{RESULTS}/logs/nhanes/files.log",
    retries: 0  # the download retries by itself
    localrule: True  # compute nodes often have no network
    params:
        run=launch.command,
    message:
        "Getting the NHANES files"
    shell:
        "{params.run} nhanes-files {input.config} > {log}"


rule nhanes_analysis:
    input:
        config=lambda wildcards: launch.nhanes_configs[wildcards.analysis],
        files=ancient(rules.nhanes_files.output[0]),
    output:
        [f"{RESULTS}/nhanes/{{analysis}}/{name}.csv" for name in NHANES_TABLES],
    log:
        f"{RESULTS}/logs/nhanes/{{analysis}}.analysis.log",
    resources:
        mem_mb=2000,
        runtime=30,
    params:
        run=launch.command,
        recipe=lambda wildcards: launch.nhanes_configs[wildcards.analysis].name,
    message:
        "NHANES: {wildcards.analysis}"
    shell:
        "{params.run} nhanes-analysis {input.config} {wildcards.analysis} > {log}"


rule nhanes_figure:
    input:
        config=launch.resolved,
        table=f"{RESULTS}/nhanes/{{analysis}}/{{view}}.csv",
    output:
        report(f"{FIGURES}/nhanes/{{analysis}}_{{view}}.png", category="NHANES"),
        f"{FIGURES}/nhanes/{{analysis}}_{{view}}.pdf",
    log:
        f"{RESULTS}/logs/nhanes/{{analysis}}_{{view}}.figure.log",
    wildcard_constraints:
        view="effects|curves|doses",
    resources:
        mem_mb=1000,
        runtime=10,
    params:
        run=launch.command,
        style=launch.style,
    message:
        "Drawing the {wildcards.view} of {wildcards.analysis}"
    shell:
        "{params.run} nhanes-figure {input.config} {wildcards.analysis} {wildcards.view} > {log}"


rule nhanes:
    input:
        list(launch.nhanes_configs.values()),
        launch.nhanes_figures,
