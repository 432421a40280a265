# grf's causal survival forest, with its defaults, for the effect on the restricted mean.
library(grf)

fit <- function(sample, at) {
  forest <- causal_survival_forest(
    sample$x, sample$y, sample$t, sample$event,
    target = "RMST", horizon = sample$horizon, num.threads = 1
  )
  predicted <- predict(forest, at$x, estimate.variance = TRUE, num.threads = 1)
  average <- average_treatment_effect(forest)
  list(
    effect = predicted$predictions, stderr = sqrt(predicted$variance.estimates),
    ate = average[["estimate"]], ate_stderr = average[["std.err"]]
  )
}
