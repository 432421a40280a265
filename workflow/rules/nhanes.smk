NHANES_TABLES = ("effects", "averages", "curves", "exclusions", "measures")
NHANES_TABLES += ("doses", "slopes")


rule nhanes_config:
    output:
        config=f"{RESULTS}/nhanes/{{analysis}}/resolved-{{digest}}.json",
    log:
        f"{RESULTS}/logs/nhanes/{{analysis}}.{{digest}}.log",
    priority: BEFORE_THE_FITS
    localrule: True
    run:
        launch.write_resolved(output.config)


rule nhanes_files:
    output:
        touch(f"{RESULTS}/logs/nhanes/files_found"),
    log:
        f"{RESULTS}/logs/nhanes/files.log",
    priority: BEFORE_THE_FITS
    retries: 0  # the download retries by itself
    localrule: True  # compute nodes often have no network
    params:
        run=launch.command("nhanes-files"),
        source=lambda wildcards: launch.study.config.nhanes.model_dump_json(include={"folder", "url", "files"}),
    message:
        "Getting the NHANES files"
    shell:
        "{params.run} > {log}"


rule nhanes_analysis:
    input:
        config=launch.planned(lambda wildcards: launch.nhanes_config(wildcards.analysis)),
        files=ancient(rules.nhanes_files.output[0]),
    output:
        [f"{RESULTS}/nhanes/{{analysis}}/{name}.csv" for name in NHANES_TABLES],
    log:
        f"{RESULTS}/logs/nhanes/{{analysis}}.analysis.log",
    priority: BEFORE_THE_FITS
    resources:
        mem_mb=2000,
        runtime=30,
    params:
        run=launch.command("nhanes-analysis"),
        recipe=lambda wildcards: launch.nhanes_config(wildcards.analysis).name,
    message:
        "NHANES: {wildcards.analysis}"
    shell:
        "{params.run} {wildcards.analysis} > {log}"


rule nhanes_figure:
    input:
        table=f"{RESULTS}/nhanes/{{analysis}}/{{view}}.csv",
    output:
        report(f"{FIGURES}/nhanes/{{analysis}}_{{view}}.png", category="NHANES"),
        f"{FIGURES}/nhanes/{{analysis}}_{{view}}.pdf",
    log:
        f"{RESULTS}/logs/nhanes/{{analysis}}_{{view}}.figure.log",
    wildcard_constraints:
        view="effects|curves|doses",
    priority: BEFORE_THE_FITS
    resources:
        mem_mb=1000,
        runtime=10,
    params:
        run=launch.command("nhanes-figure"),
        edition=lambda wildcards: launch.nhanes_style(wildcards.analysis),
    message:
        "Drawing the {wildcards.view} of {wildcards.analysis}"
    shell:
        "{params.run} {wildcards.analysis} {wildcards.view} > {log}"


rule nhanes:
    input:
        [launch.nhanes_config(name) for name in launch.study.analyses],
        launch.nhanes_figures,
