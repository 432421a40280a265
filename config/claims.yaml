# What Shin and Antonelli report, in our words, each with a rule over the results. docs/config.md gives the form.
#
# Their words become numbers in one way for every method:
#   nominal coverage      0.9375 or more: at most a quarter more misses than promised; "exactly" is also under 0.9625
#   a correct SE          an SE ratio within 5% of 1
#   generally, tends to   in more than half of the cells
#   much, substantially   by a factor of 1.5 in an error, and so of about 2 in a variance
#   small and large n     200 and 1000
claims:
  lowest_rmse:
    section: "4.1"
    says: DR-Linear and DR-BART generally have a lower RMSE than every competitor.
    checks:
      - scenarios: linear
        sample_sizes: &every_n [200, 500, 750, 1000]
        holds_in: most
        rules: rmse[DR-Linear, DR-BART] < rmse[BART, CF, DML-Linear, DML-RF]
      - scenarios: nonlinear
        sample_sizes: *every_n
        holds_in: most
        rules: rmse[DR-BART] < rmse[BART, CF, DML-RF]

  dr_linear_se_converges:
    section: "4.1"
    says: DR-Linear's SE is too large in small samples, and becomes correct as n grows.
    checks:
      scenarios: linear
      sample_sizes: 1000
      rules:
        - se_ratio[DR-Linear @ 200] > 1
        - se_ratio[DR-Linear] < se_ratio[DR-Linear @ 200]
        - 0.95 < se_ratio[DR-Linear] < 1.05

  dr_bart_conservative:
    section: "4.1"
    says: DR-BART's SE is too large at every sample size.
    checks:
      scenarios: &both [linear, nonlinear]
      sample_sizes: *every_n
      rules: se_ratio[DR-BART] > 1

  dml_undercovers:
    section: "4.1"
    says: The DML methods fall short of nominal coverage.
    checks:
      - scenarios: linear
        sample_sizes: *every_n
        holds_in: most
        rules: coverage[DML-Linear] < 0.9375
      - scenarios: *both
        sample_sizes: *every_n
        holds_in: most
        rules: coverage[DML-RF] < 0.9375

  dml_linear_se_converges:
    section: "4.1"
    says: DML-Linear's SE is too small in small samples, and becomes correct as n grows.
    checks:
      scenarios: linear
      sample_sizes: 1000
      rules:
        - se_ratio[DML-Linear @ 200] < 1
        - 0.95 < se_ratio[DML-Linear] < 1.05

  dml_rf_se_too_small:
    section: "4.1"
    says: DML-RF's SE is always too small.
    checks:
      scenarios: *both
      sample_sizes: *every_n
      rules: se_ratio[DML-RF] < 1

  dr_covers:
    section: "4.1"
    says: The proposed intervals have nominal coverage in both scenarios.
    checks:
      - scenarios: linear
        sample_sizes: *every_n
        rules: coverage[DR-Linear] > 0.9375
      - &dr_bart_covers
        scenarios: *both
        sample_sizes: *every_n
        rules: coverage[DR-BART] > 0.9375

  only_dr_bart_always_covers:
    section: "4.1"
    says: Of the methods run in both scenarios, DR-BART alone has nominal coverage throughout.
    checks:
      - *dr_bart_covers
      - {scenarios: *both, sample_sizes: *every_n, holds_in: any, rules: "coverage[BART] < 0.9375"}
      - {scenarios: *both, sample_sizes: *every_n, holds_in: any, rules: "coverage[CF] < 0.9375"}
      - {scenarios: *both, sample_sizes: *every_n, holds_in: any, rules: "coverage[DML-RF] < 0.9375"}

  dr_bart_beats_bart:
    section: "4.1"
    says: DR-BART generally has a lower RMSE and a higher coverage than plain BART.
    checks:
      scenarios: *both
      sample_sizes: *every_n
      holds_in: most
      rules:
        - rmse[DR-BART] < rmse[BART]
        - coverage[DR-BART] > coverage[BART]

  high_dimensional_rmse:
    section: "4.2"
    says: With p = 2n, DR has a lower RMSE than DML-LASSO at every sample size.
    checks:
      scenarios: high_dimensional
      sample_sizes: *every_n
      rules: rmse[DR] < rmse[DML-LASSO]

  high_dimensional_coverage:
    section: "4.2"
    says: With p = 2n, DR has nominal coverage at every sample size.
    checks:
      scenarios: high_dimensional
      sample_sizes: *every_n
      rules: coverage[DR] > 0.9375

  high_dimensional_se_converges:
    section: "4.2"
    says: With p = 2n, DR's SE is too large in small samples, and becomes correct as n grows.
    checks:
      scenarios: high_dimensional
      sample_sizes: 1000
      rules:
        - se_ratio[DR @ 200] > 1
        - 0.95 < se_ratio[DR] < 1.05

  dml_lasso_se_too_small:
    section: "4.2"
    says: DML-LASSO's SE is too small at every sample size.
    checks:
      scenarios: high_dimensional
      sample_sizes: *every_n
      rules: se_ratio[DML-LASSO] < 1

  only_dr_covers_nonlinear_effect:
    section: "4.3"
    says: With a nonlinear effect, DR-Linear and DR-BART alone have nominal coverage throughout.
    checks:
      - {scenarios: nonlinear_effect, sample_sizes: *every_n, rules: "coverage[DR-Linear, DR-BART] > 0.9375"}
      - {scenarios: nonlinear_effect, sample_sizes: *every_n, holds_in: any, rules: "coverage[BART] < 0.9375"}
      - {scenarios: nonlinear_effect, sample_sizes: *every_n, holds_in: any, rules: "coverage[CF] < 0.9375"}
      - {scenarios: nonlinear_effect, sample_sizes: *every_n, holds_in: any, rules: "coverage[DML-Linear] < 0.9375"}
      - {scenarios: nonlinear_effect, sample_sizes: *every_n, holds_in: any, rules: "coverage[DML-RF] < 0.9375"}

  dr_linear_exact_dr_bart_conservative:
    section: "4.3"
    says: With a nonlinear effect, DR-Linear generally has exactly nominal coverage, and DR-BART has more.
    checks:
      - scenarios: nonlinear_effect
        sample_sizes: *every_n
        holds_in: most
        rules: 0.9375 < coverage[DR-Linear] < 0.9625
      - scenarios: nonlinear_effect
        sample_sizes: *every_n
        holds_in: most
        rules: coverage[DR-BART] > 0.95

  trees_win_when_small:
    section: "4.3"
    says: With a nonlinear effect, CF and BART have the lowest RMSE in small samples.
    checks:
      scenarios: nonlinear_effect
      sample_sizes: 200
      rules: rmse[CF, BART] < rmse[DR-Linear, DR-BART, DML-Linear, DML-RF]

  dr_and_bart_win_when_large:
    section: "4.3"
    says: With a nonlinear effect, DR-Linear, DR-BART and BART have the lowest RMSE in large samples.
    checks:
      scenarios: nonlinear_effect
      sample_sizes: 1000
      rules: rmse[DR-Linear, DR-BART, BART] < rmse[CF, DML-Linear, DML-RF]

  trees_shrink:
    section: "4.3"
    says: CF and BART have SE ratios above 1, but tend to be biased, and to shrink the effects together.
    checks:
      scenarios: nonlinear_effect
      sample_sizes: *every_n
      holds_in: most
      rules:
        - se_ratio[CF, BART] > 1
        - abs_bias[CF, BART] > abs_bias[DR-Linear, DR-BART]
        - variability[CF] < true_variability[CF]
        - variability[BART] < true_variability[BART]

  cf_misses_heterogeneity:
    section: "4.3"
    says: Even in large samples CF finds much too little heterogeneity, while DR-Linear and DR-BART capture it.
    checks:
      scenarios: nonlinear_effect
      sample_sizes: 1000
      rules:
        - variability[CF] / true_variability[CF] < 0.5
        - 0.5 < variability[DR-Linear] / true_variability[DR-Linear] < 2
        - 0.5 < variability[DR-BART] / true_variability[DR-BART] < 2

  dml_rf_biased:
    section: "4.3"
    says: With a nonlinear effect, DML-RF generally has substantially more bias than the proposed methods.
    checks:
      scenarios: nonlinear_effect
      sample_sizes: *every_n
      holds_in: most
      rules: abs_bias[DML-RF] > 1.5 * abs_bias[DR-Linear, DR-BART]

  dml_linear_too_varied:
    section: "4.3"
    says: DML-Linear generally finds more heterogeneity than there is, and more than the proposed methods do.
    checks:
      scenarios: nonlinear_effect
      sample_sizes: *every_n
      holds_in: most
      rules:
        - variability[DML-Linear] > true_variability[DML-Linear]
        - variability[DML-Linear] > variability[DR-Linear, DR-BART]

  vitamin_b_trees_flat:
    section: "5.1"
    says: For vitamin B, the effects from CF and BCF vary much less than those from the DR and DML methods.
    checks:
      analyses: vitamin_b
      rules: variability[CF, BCF] < 0.5 * variability[DR-Linear, DR-BART, DML-Linear, DML-RF]

  vitamin_b_lowers_triglycerides:
    section: "5.1"
    says: Every method estimates that vitamin B lowers triglycerides on average.
    checks:
      analyses: vitamin_b
      rules: ate[DR-Linear, DR-BART, BART, BCF, CF, DML-Linear, DML-RF] < 0

  dialkyl_lowers_hdl:
    section: "5.2"
    says: Both methods estimate that dialkyl metabolites lower HDL cholesterol on average.
    checks:
      analyses: dialkyl
      rules: ate[DR, DML-LASSO] < 0

  dialkyl_dr_less_varied:
    section: "5.2"
    says: For dialkyl metabolites, the effects from DR vary less than those from DML-LASSO.
    checks:
      analyses: dialkyl
      rules: variability[DR] < variability[DML-LASSO]

  dialkyl_harms_the_vulnerable:
    section: "5.2"
    says: Coronary artery disease, chronic disease and age are the strongest modifiers, and each adds to the harm.
    checks:
      analyses: dialkyl
      rules:
        - rank[DR @ Coronary artery disease, DR @ Chronic disease, DR @ Age (years)] < 3.5
        - rise[DR @ Coronary artery disease, DR @ Chronic disease, DR @ Age (years)] < 0

  splitting_conservative:
    section: Appendix E
    says: With sample splitting too, the SE is generally too large.
    checks:
      - scenarios: [linear, nonlinear_effect]
        sample_sizes: *every_n
        holds_in: most
        rules: se_ratio[DR-Linear-SS] > 1
      - scenarios: &low_dimensional [linear, nonlinear, nonlinear_effect]
        sample_sizes: *every_n
        holds_in: most
        rules: se_ratio[DR-BART-SS] > 1
      - scenarios: high_dimensional
        sample_sizes: *every_n
        holds_in: most
        rules: se_ratio[DR-SS] > 1

  splitting_se_converges:
    section: Appendix E
    says: With sample splitting, the SEs of DR-Linear and DR are correct in large samples.
    checks:
      - {scenarios: linear, sample_sizes: 1000, rules: "0.95 < se_ratio[DR-Linear-SS] < 1.05"}
      - {scenarios: high_dimensional, sample_sizes: 1000, rules: "0.95 < se_ratio[DR-SS] < 1.05"}

  splitting_costs_accuracy:
    section: Appendix E
    says: Sample splitting raises the RMSE in small samples, and raises it less in large ones.
    checks:
      - scenarios: [linear, nonlinear_effect]
        sample_sizes: 200
        rules:
          - rmse[DR-Linear-SS] > rmse[DR-Linear]
          - rmse[DR-Linear-SS] / rmse[DR-Linear] > rmse[DR-Linear-SS @ 1000] / rmse[DR-Linear @ 1000]
      - scenarios: *low_dimensional
        sample_sizes: 200
        rules:
          - rmse[DR-BART-SS] > rmse[DR-BART]
          - rmse[DR-BART-SS] / rmse[DR-BART] > rmse[DR-BART-SS @ 1000] / rmse[DR-BART @ 1000]
      - scenarios: high_dimensional
        sample_sizes: 200
        rules:
          - rmse[DR-SS] > rmse[DR]
          - rmse[DR-SS] / rmse[DR] > rmse[DR-SS @ 1000] / rmse[DR @ 1000]

  splitting_beats_dml_lasso:
    section: Appendix E
    says: With p = 2n, DR generally has a lower RMSE than DML-LASSO even with sample splitting.
    checks:
      scenarios: high_dimensional
      sample_sizes: *every_n
      holds_in: most
      rules: rmse[DR-SS] < rmse[DML-LASSO]

  observed_coverage:
    section: Appendix F
    says: At the observed points, the proposed intervals have nominal coverage at every sample size.
    checks:
      - {scenarios: linear, sample_sizes: *every_n, locations: observed, rules: "coverage[DR-Linear] > 0.9375"}
      - {scenarios: *both, sample_sizes: *every_n, locations: observed, rules: "coverage[DR-BART] > 0.9375"}

  observed_lowest_rmse:
    section: Appendix F
    says: At the observed points, DR-Linear and DR-BART generally have a lower RMSE than every competitor.
    checks:
      - scenarios: linear
        sample_sizes: *every_n
        locations: observed
        holds_in: most
        rules: rmse[DR-Linear, DR-BART] < rmse[BART, BCF, CF, DML-Linear, DML-RF]
      - scenarios: nonlinear
        sample_sizes: *every_n
        locations: observed
        holds_in: most
        rules: rmse[DR-BART] < rmse[BART, BCF, CF, DML-RF]

  bcf_beats_cf:
    section: 4.1 and Appendix F
    says: BCF has a lower RMSE and a higher coverage than CF, though its coverage is sometimes under 95%.
    checks:
      - scenarios: *both
        sample_sizes: *every_n
        locations: observed
        rules:
          - rmse[BCF] < rmse[CF]
          - coverage[BCF] > coverage[CF]
      - {scenarios: *both, sample_sizes: *every_n, locations: observed, holds_in: any, rules: "coverage[BCF] < 0.95"}

  bcf_behind_when_large:
    section: 4.1 and Appendix F
    says: At the two larger sample sizes, BCF tends to have a higher RMSE than the proposed methods.
    checks:
      - scenarios: linear
        sample_sizes: [750, 1000]
        locations: observed
        holds_in: most
        rules: rmse[BCF] > rmse[DR-Linear]
      - scenarios: *both
        sample_sizes: [750, 1000]
        locations: observed
        holds_in: most
        rules: rmse[BCF] > rmse[DR-BART]

  bootstrap_helps_linear_models:
    section: Appendix G
    says: With linear models and few covariates, the bootstrap brings DML's SE nearer the truth in small samples.
    checks:
      scenarios: linear
      sample_sizes: 200
      rules: abs(log(se_ratio[DML-Linear.boot])) < abs(log(se_ratio[DML-Linear]))

  bootstrap_fails_otherwise:
    section: Appendix G
    says: With forests, the lasso or splines, the bootstrap's SE is generally not correct.
    checks:
      - scenarios: *low_dimensional
        sample_sizes: *every_n
        holds_in: most
        rules: abs(se_ratio[DML-RF.boot] - 1) > 0.05
      - scenarios: high_dimensional
        sample_sizes: *every_n
        holds_in: most
        rules: abs(se_ratio[DML-LASSO.boot] - 1) > 0.05
      - scenarios: nonlinear_effect
        sample_sizes: *every_n
        holds_in: most
        rules: abs(se_ratio[DML-Linear.boot] - 1) > 0.05
