study: old
replicates: 3
sample_sizes: [150]
locations: 4
settings: {draws: 100, resamples: 50, bart: {trees: 20}, bcf: {trees: 20}, forest: {trees: 20}}
methods:
  Forests: {function: own.py:two_forests, options: {trees: 20}}
  Clipped: {like: DR-BART, clip: 0.1, bart: {cut_points: 30}}
scenarios:
  swept:
    p: 3
    modifiers: [x1, x3]
    binary: {x3: 0.4}
    correlation: 0.3
    noise_df: 5
    sweep: {strength: [0.5, 1]}
    propensity: expit(strength * x2)
    baseline: exp(x2)
    effect: 1 + x1
    methods: [DR-Linear, DR-OW, Clipped, BCF, Forests]
  counts:
    generator: own.py:counts
    parameters: {gain: 2}
    modifiers: 1
    basis: spline
    methods: [DR-BART-SS, DML-RF]
