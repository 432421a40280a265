# dbarts' BART on the covariates and the treatment. The effect is the difference between the arms.
library(dbarts)

fit <- function(sample, at, draws = 1000, burn_in = 250) {
  both_arms <- rbind(cbind(at$x, t = 1), cbind(at$x, t = 0))
  model <- bart(
    cbind(sample$x, t = sample$t), sample$y, both_arms,
    ndpost = draws, nskip = burn_in, keeptrainfits = FALSE, verbose = FALSE
  )
  means <- if (all(sample$y %in% 0:1)) pnorm(model$yhat.test) else model$yhat.test
  points <- nrow(at$x)
  effects <- means[, seq_len(points)] - means[, points + seq_len(points)]
  averages <- rowMeans(effects[, tail(seq_len(points), length(sample$y))]) # the sample's own rows come last
  list(effect = colMeans(effects), stderr = apply(effects, 2, sd), ate = mean(averages), ate_stderr = sd(averages))
}
