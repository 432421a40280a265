# `snakemake --cores 32` runs config/config.yaml, which is the paper; `--configfile my.yaml` runs exactly that file.
# This also works as a Snakemake `module`, with its own `config`. It takes no `prefix`: `study` names its folders.

from drcate.study.running.launch import Launch

launch = Launch(workflow, config)


onstart:
    launch.start()


onsuccess:
    launch.progress.stop()


onerror:
    launch.progress.stop()


include: "workflow/rules/common.smk"
include: "workflow/rules/fits.smk"
include: "workflow/rules/results.smk"
include: "workflow/rules/nhanes.smk"


rule all:
    default_target: True
    input:
        launch.resolved,
        launch.planned(lambda wildcards: SIMULATIONS if launch.study.cells else []),
        rules.nhanes.input,
        launch.ledger,
        **launch.fits(checkpoints.fitted),
    message:
        "The study is complete"
