# The whole paper, with fewer replicates of the bootstrap appendix, which is its costliest part.
extends: config.yaml

methods:                    # at most this many replicates
  DML-Linear.boot: {replicates: 200}
  DML-RF.boot: {replicates: 200}
  DML-LASSO.boot: {replicates: 200}
