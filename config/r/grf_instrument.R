# grf's instrumental forest, with its defaults.
library(grf)

fit <- function(sample, at) {
  forest <- instrumental_forest(sample$x, sample$y, sample$t, sample$instrument, num.threads = 1)
  predicted <- predict(forest, at$x, estimate.variance = TRUE, num.threads = 1)
  list(effect = predicted$predictions, stderr = sqrt(predicted$variance.estimates))
}
