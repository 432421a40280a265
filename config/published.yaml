# The run in docs/results/paper: the whole paper, with fewer replicates of the bootstrap appendix.
extends: config.yaml

methods:                    # at most this many replicates
  DML-Linear.boot: {replicates: 200}
  DML-RF.boot: {replicates: 200, forest: null}
  DML-LASSO.boot: {replicates: 200}
