# `snakemake --cores 32` runs the paper; `--configfile my.yaml` runs exactly what that file says.

from drcate.study.running.launch import Launch

launch = Launch.of(workflow, config)


onstart:
    launch.show_progress(workflow)


onsuccess:
    launch.rounds.progress.stop()


onerror:
    launch.rounds.progress.stop()


include: "workflow/rules/common.smk"
include: "workflow/rules/fits.smk"
include: "workflow/rules/results.smk"
include: "workflow/rules/nhanes.smk"


rule all:
    default_target: True
    input:
        rules.simulations.input if launch.study.cells else launch.resolved,
        rules.nhanes.input,
        launch.ledger,
    message:
        "The study is complete"
