# Dose-response curves, beside the outcome model alone, EconML and a kernel estimator. docs/evidence.md reads the results.
study: doses
aim: To judge the dose-response curve and its intervals, with awkward doses and with each model wrong in turn.
seed: 1
replicates: 100
sample_sizes: 1000
locations: 25

extends: nhanes.yaml
nhanes:
  analyses:
    vitamin_b: &as_doses {doses: true, methods: [DR-Auto], strongest_modifiers: 0}
    dialkyl: *as_doses

methods:
  Dose: {like: DR-Auto}
  Outcome alone: {function: dose_methods.py:outcome_alone, replicates: 50}
  Kernel DR: {function: dose_methods.py:kernel, replicates: 50}
  EconML: {function: dose_methods.py:cubic_dml, replicates: 50}
  Linear outcome: {like: DR-Auto, outcome_model: glm}
  Linear density: {like: DR-Auto, propensity_model: glm}
  Both linear: {like: DR-Auto, outcome_model: glm, propensity_model: glm}

# With no modifiers, the population's curve is scored at 25 doses, which are spread over the middle 90% of the rows.
scenarios:
  kennedy:
    title: After Kennedy et al.
    p: 4
    modifiers: 0
    dose: >-
      20 * qbeta(Phi(noise), expit(-0.8 + 0.1*x1 + 0.1*x2 - 0.1*x3 + 0.2*x4), expit(0.8 - 0.1*x1 - 0.1*x2 + 0.1*x3 - 0.2*x4))
    outcome: binary
    baseline: 0
    effect: expit(1 + 0.2*x1 + 0.2*x2 + 0.3*x3 - 0.1*x4 + t*(0.1 - 0.1*x1 + 0.1*x3 - 0.13^3*t^2))
    methods: &all [Dose, Outcome alone, Kernel DR, EconML]
  takatsu:
    title: Takatsu and Westling
    p: 4
    modifiers: 0
    dose: >-
      2*Phi(noise) / (0.1 + 1.8*expit(x3 + x4 - x1 - x2)
      + sqrt((0.1 + 1.8*expit(x3 + x4 - x1 - x2))^2 + 4*Phi(noise)*(0.9 - 1.8*expit(x3 + x4 - x1 - x2))))
    outcome: binary
    baseline: 0
    effect: expit(x3 + x4 - x1 - x2 - 1 + (3 + x3 + x4 - x1 - x2)*t + t^2 + 3*sin(3*pi*(2*t - 1)/2) / (1 + t^2))
    methods: *all
  hours:
    title: Skewed, rounded, often 0
    p: 6
    modifiers: 0
    dose: >-
      (noise + 0.5*x1 > -0.6) * 5 * ceiling(4 * exp(0.2*x2 + (0.5 + 0.25*Phi(x3)) * (noise + 0.25*x1)))
    baseline: x1 + 0.5*x2^2 + 0.5*x3
    effect: 0.5*(t > 0) + (2 + x1) * (1 - exp(-t/30))
    methods: *all
  vcnet:
    title: VCNet, with poor overlap
    p: 6
    uniform: [0, 1]
    modifiers: 0
    dose: >-
      expit(0.5*noise + (10*sin(max(x1, max(x2, x3))) + max(x3, max(x4, x5))^3) / (1 + (x1 + x5)^2)
      + sin(x3/2) * (1 + exp(x4 - x3/2)) + x3^2 + 2*sin(x4) + 2*x5 - 6.5)
    baseline: 0
    effect: cos(2*pi*(t - 0.5)) * (t^2 + 4*max(x1, x6)^3 * sin(x4) / (1 + 2*x3^2))
    noise_sd: 0.5
    sample_sizes: 500
    methods: *all
  # abs(x1) confounds, and no linear model sees it.
  wrong_models:
    title: Each model wrong in turn
    p: 4
    modifiers: 0
    dose: 0.5*abs(x1) + 0.25*x2 + noise
    baseline: 2*abs(x1) + x2
    effect: sin(t)
    methods: [Dose, Linear outcome, Linear density, Both linear]
  conditional:
    title: At given covariates
    p: 4
    dose: 0.3*x1 + 0.3*x2 + noise
    baseline: x1 + 0.5*x2
    effect: sin(t) + 0.5*t*x1
    locations: 100
    methods: [Dose]

figures:
  curves:
    caption: The error of the population's curve over the middle 90% of the doses, and how often its intervals hold.
    scenarios: [kennedy, takatsu, hours, vcnet]
    measures: [rmse, coverage, band_coverage]
