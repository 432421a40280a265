# The reduced grid of `make test`: every method and every simulation figure, with just enough replicates in
# the linear scenario for tests/reduced_grid to check the numbers.
extends: config.yaml
study: ci
replicates: 4
sample_sizes: [200]
nhanes: null

settings:
  draws: 400
  resamples: 200
  cf: {trees: 200}
  forest: {trees: 100}
  dml: {resamples: 4}

methods:                    # at most this many replicates
  DML-Linear.boot: {replicates: 4}
  DML-RF.boot: {replicates: 4}

scenarios:
  linear:
    replicates: 16
    sample_sizes: [200, 600]
