# Snakemake applies this to every run.
__use_yte__: true                 # for the definitions, which are Python
__definitions__:
  - from drcate.study.running.caches import use_writable_caches
  - from drcate.core.startup import collect_garbage_rarely
  - use_writable_caches()
  - collect_garbage_rarely()
keep-going: true                  # a failed job or download does not stop the others
rerun-incomplete: true            # after a kill, the same command goes on
rerun-triggers: [mtime, params]   # the summary's inputs are the fits that were left, so they shrink on each run
scheduler: greedy                 # every job takes one core, so there is nothing to optimise
quiet: [host, reason]             # a summary's reason lists thousands of files
force-use-threads: true           # spares a second Snakemake process for the one rule that runs Python
