# Snakemake applies this to every run.
__use_yte__: true                 # for the definitions, which are Python
__definitions__:
  - from drcate.study.running.caches import use_writable_caches
  - from drcate.core.startup import collect_garbage_rarely
  - use_writable_caches()
  - collect_garbage_rarely()
keep-going: true                  # a failed job or download does not stop the others
ignore-incomplete: true           # files are written whole, so one that a killed run left behind is good
rerun-triggers: [mtime, params]   # a fit stays when the stored posteriors among its inputs are deleted
scheduler: greedy                 # every job takes one core, so there is nothing to optimise
quiet: [host, reason]             # a summary's reason lists thousands of files
force-use-threads: true           # spares a second Snakemake process for the one rule that runs Python
