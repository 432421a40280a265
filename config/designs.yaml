# Are the library's intervals and tests right under every pair of designs? docs/evidence.md reads the results.
#   snakemake --cores 32 --configfile config/designs.yaml
study: designs
aim: >-
  To learn whether the library's estimates, intervals and tests hold when its options for a design are used together.
seed: 1
replicates: 200
sample_sizes: 800
locations: 100

settings: {draws: 200, resamples: 200}

# Each basis under each weighting, and the groups. They share one fit of the nuisance models.
methods:
  Linear: {like: DR-Auto}
  Spline: {like: DR-Auto, basis: spline}
  Flexible: {like: DR-Flex}
  Groups: {like: DR-Auto, groups: x2}
  Linear-OW: {like: DR-Auto, weighting: overlap}
  Spline-OW: {like: DR-Auto, basis: spline, weighting: overlap}
  Flexible-OW: {like: DR-Flex, weighting: overlap}
  Groups-OW: {like: DR-Auto, groups: x2, weighting: overlap}

# There are nine options: sampling by a covariate, by the treatment and by the outcome; clusters whose rows are treated
# one by one, and whole; strata; a known propensity; gaps; and a binary outcome. Each scenario after the first has three
# of them, and any two that can go together meet in some scenario. With the slope 0 the effect is constant, which gives
# the size of the tests. The propensity is symmetric and the effect is linear, so the overlap population has the same
# average effect as everyone.
scenarios:
  plain: &plain
    p: 5
    binary: {x2: 0.5, x5: 0.2}
    propensity: expit(0.5*x1 + 0.5*x3)
    baseline: x1 + 0.5*x2 + x3 + 0.5*x4^2
    effect: 1 + slope*(0.5*x1 + x2)
    sweep: {slope: [0, 1]}
    methods: [Linear, Spline, Flexible, Groups, Linear-OW, Spline-OW, Flexible-OW, Groups-OW]
  x_t_y:
    <<: *plain
    sampled: (0.4 + 0.6*(x1 > 0)) * (0.5 + 0.5*t) * (0.4 + 0.6*(y > 2))
  clusters_strata_known:
    <<: [&clusters {clusters: 60, cluster_covariates: x1, cluster_effect_sd: 0.5, cluster_size_sd: 0.4}, *plain]
    strata: 4
    known_propensity: true
  gaps_binary_whole:
    <<:
      - &whole {treated_by: cluster, cluster_covariates: [x1, x3, x5]}
      - &binary
        outcome: binary
        baseline: 0.15 + 0.35*expit(x1 + x3 + 0.5*x2)
        effect: 0.15 + slope*(0.05*max(-2.5, min(2.5, x1)) + 0.15*x2)
      - *clusters
      - *plain
    cluster_sd: 0.5
    gaps: {x3: x5}
  x_clusters_gaps:
    <<: [*clusters, *plain]
    sampled: &by_x 0.3 + 0.7*(x1 > 0)
    gaps: {x3: x5}
  t_strata_binary:
    <<: [*binary, *plain]
    sampled: &by_t 0.3 + 0.7*t
    strata: 4
  y_known_whole:
    <<: [*whole, *clusters, *plain]
    sampled: &by_y 0.3 + 0.7*(y > 2)
    known_propensity: true
  x_strata_whole:
    <<: [*whole, *clusters, *plain]
    sampled: *by_x
    strata: 4
  t_known_gaps:
    <<: *plain
    sampled: *by_t
    known_propensity: true
    gaps: {x3: x5}
  y_clusters_binary:
    <<: [*binary, *clusters, *plain]
    cluster_sd: 0.5
    sampled: 0.3 + 0.7*y
  x_known_binary:
    <<: [*binary, *plain]
    sampled: *by_x
    known_propensity: true
  t_clusters:
    <<: [*clusters, *plain]
    sampled: *by_t
  t_whole:
    <<: [*whole, *clusters, *plain]
    sampled: *by_t
  y_strata_gaps:
    <<: *plain
    sampled: *by_y
    strata: 4
    gaps: {x3: x5}

figures:
  coverage:
    caption: The coverage of the rows' effects, or of the groups', against the length of the intervals.
    scenarios: [plain, x_t_y, clusters_strata_known, gaps_binary_whole, x_clusters_gaps, t_strata_binary, y_known_whole,
                x_strata_whole, t_known_gaps, y_clusters_binary, x_known_binary, t_clusters, t_whole, y_strata_gaps]
    measures: coverage
    against: interval_length
