// Logit or probit regression with independent Cauchy priors.
data {
  int<lower=1> N;
  int<lower=1> K;
  matrix[N, K] X;  // the first column is the intercept
  array[N] int<lower=0, upper=1> y;
  int<lower=0, upper=1> probit;
  int<lower=0, upper=1> is_weighted;
  vector<lower=0>[N] copies;  // how often each row counts, if is_weighted
  vector<lower=0>[K] prior_scale;

  // A rough posterior mean, and a root of a rough covariance. They affect speed, not the posterior.
  vector[K] center;
  matrix[K, K] factor;
}
transformed data {
  vector[N] side = 2 * to_vector(y) - 1;
}
parameters {
  vector[K] whitened;
}
transformed parameters {
  vector[K] beta = center + factor * whitened;  // linear, so there is no Jacobian term
}
model {
  target += cauchy_lupdf(beta | 0, prior_scale);
  if (is_weighted) {
    vector[N] margin = side .* (X * beta);
    if (probit) {
      target += dot_product(copies, log(Phi(margin)));
    } else {
      target += dot_product(copies, log_inv_logit(margin));
    }
  } else if (probit) {
    target += std_normal_lcdf(side .* (X * beta));
  } else {
    target += bernoulli_logit_glm_lupmf(y | X, 0, beta);
  }
}
