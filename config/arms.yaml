# Three arms and policies, beside grf and EconML. docs/evidence.md reads the results. It needs R:
#   conda install -c conda-forge r-base r-grf
study: arms
aim: To judge the contrasts of three arms, their intervals, and the policy trees that are learnt from them.
seed: 1
replicates: 100
sample_sizes: 1500
locations: 200

methods:
  Flexible: {like: DR-Flex}
  Linear: {like: DR-Auto}
  grf: {function: r/grf_arms.R:fit, replicates: 10}
  EconML: {function: arm_methods.py:dr_learner, replicates: 10}
  EconML tree: {function: arm_methods.py:policy_tree, replicates: 15}

# A row's chance of the arm t is proportional to `propensity`, and its mean outcome there is baseline + effect.
scenarios:
  unlike: &unlike
    title: Two unlike effects
    p: 10
    arms: 3
    propensity: exp((t == 1) * (0.5*x1 - 0.25*x2) + (t == 2) * (0.5*x3 - 0.25*x1))
    baseline: x1 + 0.5*x2^2 + sin(2*x3) + 0.5*x4*x5
    effect: (t == 1) * (0.5 + max(x1, 0)) + (t == 2) * (1.5*(x2 > 0) - 0.5*x6)
    methods: [Flexible, grf, EconML]
  proportional:
    <<: *unlike
    title: One effect twice the other
    effect: t * (0.25 + expit(3*x1))
  none:
    <<: *unlike
    title: No effect
    effect: 0
  rare:
    <<: *unlike
    title: A rare arm
    propensity: &rare exp((t == 1) * (0.5*x1 - 0.25*x2) + (t == 2) * (0.5*x3 - 0.25*x1 - 2.2))
  # With no modifiers, the points are scored by the contrasts' averages, and the band is their joint intervals.
  averages:
    <<: *unlike
    title: The averages, with a rare arm
    propensity: *rare
    modifiers: 0
    replicates: 200
    methods: [Linear]
  # Zhou, Athey and Wager (2023). The best tree of depth 2 has a regret of 0.037.
  policy: &policy
    title: Zhou, Athey and Wager
    p: 10
    uniform: [0, 1]
    arms: 3
    propensity: >-
      ifelse((x5/0.6)^2 + (x7/0.35)^2 < 1 | ((x5 - 1)/0.4)^2 + ((x7 - 1)/0.35)^2 < 1, 2 - (t == 1), 1 + 2*(t == 1))
    baseline: 0
    effect: >-
      ifelse((x5/0.6)^2 + (x7/0.35)^2 < 1 | ((x5 - 1)/0.4)^2 + ((x7 - 1)/0.35)^2 < 1, 1.5*(t - 1),
      ifelse(x5 < 0.6 & x7 > 0.35, 3 - t, 1.5 + 0.5*(t == 1)))
    noise_sd: 2
    sample_sizes: [1000, 2000]
    replicates: 200
    locations: 2000
    methods: [Linear, EconML tree]
  # The propensity and the outcome jump along the same curves, which is the worst case for both arms' averages.
  shared_jump:
    <<: *policy
    title: The averages, with a shared jump
    modifiers: 0
    sample_sizes: 2000
    replicates: 100
    locations: 200
    methods: [Linear]

figures:
  contrasts:
    caption: The error and the coverage of each arm's effect against the first, at 200 random rows.
    scenarios: [unlike, proportional, none, rare]
    measures: [rmse, coverage, ate_coverage]
  policy:
    caption: The regret of a tree of depth 2, against giving each row its best arm, and how often its stated value is covered.
    scenarios: [policy]
    measures: [regret, value_coverage]
