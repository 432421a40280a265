// Linear regression with independent Cauchy priors, at a cost that is free of N.
data {
  real<lower=0> N;  // the rows, each counted as often as its weight says
  int<lower=1> K;

  // [R r] is the triangle of the QR decomposition of [X y], so |y - X beta| = |r - R beta|.
  int<lower=1> M;
  matrix[M, K] R;
  vector[M] r;
  vector<lower=0>[K] prior_scale;

  // A rough posterior mean and spread. They affect speed, not the posterior.
  vector[K] center;
  matrix[K, K] factor;
  real log_variance_center;
  real<lower=0> log_variance_scale;
}
parameters {
  vector[K] whitened;
  real whitened_log_variance;
}
transformed parameters {
  vector[K] beta = center + factor * whitened;
  real log_variance = log_variance_center + log_variance_scale * whitened_log_variance;
}
model {
  real noise = exp(log_variance);
  target += cauchy_lupdf(beta | 0, prior_scale);
  // Nearly flat in the log variance, yet proper when the fit is exact; the last term is the Jacobian.
  target += inv_gamma_lupdf(noise | 1e-3, 1e-6) + log_variance;
  target += -0.5 * (N * log_variance + dot_self(r - R * beta) / noise);
}
