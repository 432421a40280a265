# grf's multi-arm causal forest, with its defaults.
library(grf)

fit <- function(sample, at) {
  forest <- multi_arm_causal_forest(sample$x, sample$y, factor(sample$t), num.threads = 1)
  predicted <- predict(forest, at$x, estimate.variance = TRUE, drop = TRUE, num.threads = 1)
  own_arm <- cbind(seq_along(at$t), at$t)
  last <- tail(average_treatment_effect(forest), 1)
  list(
    effect = predicted$predictions[own_arm], stderr = sqrt(predicted$variance.estimates[own_arm]),
    ate = last$estimate, ate_stderr = last$std.err
  )
}
