# Would other settings, which the paper's text also allows, rescue the claims that fail? docs/results.md reads the
# results. The seed and the scenarios' names are the paper's, so these are the first 200 of its data sets.
#   snakemake --cores 32 --configfile config/sensitivity.yaml
extends: config.yaml
study: sensitivity
aim: To learn which settings that the paper leaves open could explain the claims that we do not reproduce.
replicates: 200
sample_sizes: [200, 1000]
claims: null
figures: null

methods:
  DML-Linear no cross-fit: {function: dml_variants.py:dml, options: {learner: linear, cross_fit: false}}
  DML-RF no cross-fit: {function: dml_variants.py:dml, options: {learner: forest, cross_fit: false}}
  DML-RF classical SE: {function: dml_variants.py:dml, options: {learner: forest, robust: false}}
  DML-LASSO no cross-fit: {function: dml_variants.py:dml, options: {learner: lasso, cross_fit: false}}
  DML-LASSO refitted: {function: dml_variants.py:dml, options: {learner: post-lasso}}
  DML-Linear.boot no cross-fit:
    {function: dml_variants.py:dml, options: {learner: linear, cross_fit: false, resamples: 50}}
  DR-Linear-SS clip 0.05: {like: DR-Linear-SS, clip: 0.05}
  DR-BART clip 0.05: {like: DR-BART, clip: 0.05}
  DR-BART BART propensity: {like: DR-BART, propensity_model: bart}
  DR-Linear 2 df: {like: DR-Linear, spline_df: 2}

# Each scenario also has the unchanged methods, so that a variant is compared with them on the same data sets.
scenarios:
  linear:
    methods:
      - DML-Linear
      - DML-RF
      - DML-Linear no cross-fit
      - DML-RF no cross-fit
      - DML-RF classical SE
      - DML-Linear.boot
      - DML-Linear.boot no cross-fit
      - DR-Linear-SS clip 0.05
  nonlinear:
    methods: [DR-BART, BART, DML-RF, DR-BART clip 0.05, DR-BART BART propensity, DML-RF no cross-fit]
  high_dimensional:
    methods: [DR, DML-LASSO, DML-LASSO no cross-fit, DML-LASSO refitted]
  nonlinear_effect:
    sample_sizes: [1000]
    methods: [DR-Linear, DR-Linear 2 df]

nhanes:
  repeats: 1
  analyses:
    vitamin_b: null
    dialkyl: null
    vitamin_b_raw_exposures: &vitamin_b
      title: Vitamin B, above the means of the raw levels
      outcome: log(LBXTR)
      exposures: [LBXB12, LBXFOL, LBXRBF]
      treated_from: 2
      modifiers: [person, nutrients]
      methods: [DR-Linear, DR-BART, BART, BCF, CF, DML-Linear, DML-RF]
    vitamin_b_raw_outcome:
      <<: *vitamin_b
      title: Vitamin B and raw triglycerides
      outcome: LBXTR
      exposures: [log(LBXB12), log(LBXFOL), log(LBXRBF)]
    dialkyl_two_of_six: &dialkyl
      title: Two of the six dialkyl metabolites
      outcome: log(LBDHDL)
      exposures: [log(URXOP1), log(URXOP2), log(URXOP3), log(URXOP4), log(URXOP5), log(URXOP6)]
      treated_from: 2
      modifiers: [person]
      covariates: [nutrients, laboratory]
      methods: [DR, DML-LASSO]
      strongest_modifiers: 3
    dialkyl_four_of_six: {<<: *dialkyl, title: Four of the six dialkyl metabolites, treated_from: 4}
