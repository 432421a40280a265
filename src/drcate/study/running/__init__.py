"""What the Snakefile calls: loading a study, planning it, and running its jobs."""
