from drcate.study.storage.file_names import PART_PATTERN

RESULTS = launch.results.as_posix()
FIGURES = launch.figure_folder.as_posix()


wildcard_constraints:
    scenario="[^/]+",
    n=r"\d+",
    part=PART_PATTERN,
    analysis="[^/]+",
    figure="[^/]+",


rule resolve_config:
    output:
        config=launch.resolved,
    log:
        f"{RESULTS}/logs/resolve_config.log",
    localrule: True
    run:
        launch.write_resolved(output.config)
