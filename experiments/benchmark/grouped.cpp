// Poisson counts with a slope and an effect for each group: `grouped` in effects_work.py.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_VECTOR(counts);
  DATA_VECTOR(covariate);
  DATA_IVECTOR(group);
  PARAMETER(intercept);
  PARAMETER(slope);
  PARAMETER(log_sd);
  PARAMETER_VECTOR(effects);
  Type total = -dnorm(effects, Type(0), exp(log_sd), true).sum();
  for (int i = 0; i < counts.size(); i++)
    total -= dpois(counts(i), exp(intercept + slope * covariate(i) + effects(group(i))), true);
  return total;
}
