// Counts with a covariate, and AR(1) random effects of the year.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_VECTOR(counts);
  DATA_VECTOR(covariate);
  DATA_IVECTOR(year);
  PARAMETER(intercept);
  PARAMETER(slope);
  PARAMETER(log_sd);
  PARAMETER(atanh_correlation);
  PARAMETER_VECTOR(effects);

  Type sd = exp(log_sd), correlation = tanh(atanh_correlation);
  Type total = dnorm(effects(0), Type(0), sd / sqrt(1 - correlation * correlation), true);
  for (int t = 1; t < effects.size(); t++)
    total += dnorm(effects(t), correlation * effects(t - 1), sd, true);
  for (int i = 0; i < counts.size(); i++)
    total += dpois(counts(i), exp(intercept + slope * covariate(i) + effects(year(i))), true);

  Type last_rate = exp(intercept + effects(effects.size() - 1));
  ADREPORT(last_rate);
  return -total;
}
