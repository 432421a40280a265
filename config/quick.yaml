# Every method and every simulation figure of the paper, in about three minutes on two cores.
# The numbers are rough: there are few replicates, and the costliest competitors are cut down.
extends: config.yaml
study: quick
replicates: 6
sample_sizes: [200, 500]
nhanes: null

settings:
  cf: {trees: 400}
  dml: {resamples: 4}

methods:                    # at most this many replicates
  DML-Linear.boot: {replicates: 3}
  DML-RF.boot: {replicates: 3}
  DML-LASSO.boot: {replicates: 3}
