# A study to start from. Run it with: drcate study my.yaml --cores 2
# Edit it and run it again: only what is new or changed is fitted.
study: mine                 # writes results/mine/ and figures/mine/
seed: 1
replicates: 20              # raise this once the design is right; finished replicates are kept
sample_sizes: [200, 500]    # a scenario may have its own
locations: 100              # the points at which the effect is scored; or a CSV with columns x1, x2, ...

methods:                    # variants under names of your own
  DR clip 0.05: {like: DR-Linear, clip: 0.05}

scenarios:
  skewed:
    p: 10                   # standard normal covariates x1..x10; or "2 * n"
    modifiers: 3            # the effect may vary with x1..x3
    propensity: Phi(0.3*x1 - 0.3*x2)
    baseline: cos(x1) + (x2 > 1) + 0.1*exp(x4)
    effect: 0.3 + 0.4*x1
    noise_sd: 1             # or a formula, such as 0.5 + abs(x1)
    # sweep: {correlation: [0, 0.5], noise_sd: [1, 2]}     # crosses any keys or parameters
    basis: linear           # or spline
    # Also BART, BCF, CF, DR, DML-Linear, DML-LASSO and LinearDML. A DR method takes -SS for sample
    # splitting and -OW for overlap weights, and a DML method takes .boot.
    methods: [DR-Linear, DR-BART, DML-RF, DR clip 0.05]
