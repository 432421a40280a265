# Our BART and causal forest beside R's, on the same data sets. It needs R:
#   conda install -c conda-forge r-base r-grf r-dbarts
extends: config.yaml
study: r_packages
aim: To check drcate's own BART and causal forest against the R packages dbarts and grf.
replicates: 30
sample_sizes: [200, 1000]
claims: null
nhanes: null

methods:
  dbarts: {function: r/dbarts.R:fit, time_limit: 300}
  grf: {function: r/grf.R:fit, time_limit: 300}

scenarios:
  linear: {methods: [BART, dbarts, CF, grf]}
  nonlinear: {methods: [BART, dbarts, CF, grf]}
  high_dimensional: null
  nonlinear_effect: null

figures:
  linear_and_nonlinear: {methods: [BART, dbarts, CF, grf]}
  high_dimensional: null
  nonlinear_effect: null
  sample_splitting: null
  sample_splitting_high_dimensional: null
  observed_locations: null
  bootstrap: null
