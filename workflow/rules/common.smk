from drcate.study.storage.file_names import PART_PATTERN

RESULTS = launch.study.results.as_posix()
SUMMARY = launch.study.summary_folder.as_posix()
FIGURES = launch.study.figure_folder.as_posix()
# A fit's priority is the place of its figure, counted from the last. Any other job is short, and goes first.
BEFORE_THE_FITS = 1_000_000


wildcard_constraints:
    scenario="[^/]+",
    n=r"\d+",
    part=PART_PATTERN,
    analysis="[^/]+",
    figure="[^/]+",
    table="[^/]+",


rule resolve_config:
    output:
        config=launch.resolved,
    log:
        f"{SUMMARY}/logs/resolve_config.log",
    priority: BEFORE_THE_FITS
    localrule: True
    run:
        launch.write_resolved(output.config)
