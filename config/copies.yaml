# A resample holds copies of a row. Does it matter to DML's bootstrap whether they share a fold? docs/results.md reads
# the results. The seed and the scenarios' names are the paper's, so these are the first of its data sets.
#   snakemake --cores 32 --configfile config/copies.yaml
extends: config.yaml
study: copies
aim: To learn how DML's bootstrap SE changes when the copies of a row are kept in one fold.
replicates: 200
sample_sizes: [200]
claims: null
nhanes: null
figures: null

methods:
  DML-RF.boot: null         # whole forests in the refits, as in its variant
  DML-Linear.boot together: {like: DML-Linear.boot, dml: {copies: together}}
  DML-RF.boot together: {like: DML-RF.boot, dml: {copies: together}}
  DML-LASSO.boot together: {like: DML-LASSO.boot, dml: {copies: together}}

scenarios:
  linear:
    methods: [DML-Linear.boot, DML-Linear.boot together, DML-RF.boot, DML-RF.boot together]
  nonlinear: null
  high_dimensional:
    methods: [DML-LASSO.boot, DML-LASSO.boot together]
  nonlinear_effect: null
