# Would other settings, which the paper's text also allows, rescue the claims that fail? docs/results.md reads the
# results. The seed and the scenarios' names are the paper's, so these are the first 200 of its data sets.
#   snakemake --cores 32 --configfile config/sensitivity.yaml
extends: config.yaml
study: sensitivity
aim: To learn which settings that the paper leaves open could explain the claims that we do not reproduce.
replicates: 200
sample_sizes: [200, 1000]
claims: null
nhanes: null
figures: null

methods:
  DML-Linear no cross-fit: {function: dml_variants.py:dml, options: {learner: linear, cross_fit: false}}
  DML-RF no cross-fit: {function: dml_variants.py:dml, options: {learner: forest, cross_fit: false}}
  DML-RF classical SE: {function: dml_variants.py:dml, options: {learner: forest, robust: false}}
  DML-LASSO no cross-fit: {function: dml_variants.py:dml, options: {learner: lasso, cross_fit: false}}
  DML-LASSO refitted: {function: dml_variants.py:dml, options: {learner: post-lasso}}
  DR-BART clip 0.05: {like: DR-BART, clip: 0.05}
  DR-BART BART propensity: {like: DR-BART, propensity_model: bart}
  DR-Linear 2 df: {like: DR-Linear, spline_df: 2}

scenarios:
  linear:
    methods: [DML-Linear no cross-fit, DML-RF no cross-fit, DML-RF classical SE]
  nonlinear:
    methods: [DR-BART clip 0.05, DR-BART BART propensity, DML-RF no cross-fit]
  high_dimensional:
    methods: [DML-LASSO no cross-fit, DML-LASSO refitted]
  nonlinear_effect:
    sample_sizes: [1000]
    methods: [DR-Linear 2 df]
