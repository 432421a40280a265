# grf's causal forest, with its defaults. The treatment and the outcome are centred on all the covariates.
library(grf)

fit <- function(sample, at, trees = 2000) {
  centre <- function(response) {
    predict(regression_forest(
      sample$x, response,
      clusters = sample$clusters, num.trees = max(50, trees / 4), ci.group.size = 1, num.threads = 1
    ))
  }
  forest <- causal_forest(
    sample$v, sample$y, sample$t,
    Y.hat = centre(sample$y)$predictions, W.hat = centre(sample$t)$predictions,
    clusters = sample$clusters, num.trees = trees, num.threads = 1
  )
  predicted <- predict(forest, at$v, estimate.variance = TRUE, num.threads = 1)
  average <- average_treatment_effect(forest)
  list(
    effect = predicted$predictions, stderr = sqrt(predicted$variance.estimates),
    ate = average[["estimate"]], ate_stderr = average[["std.err"]]
  )
}
