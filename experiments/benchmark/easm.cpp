// models/easm-2.toml as a TMB template, for the benchmark. Only what the data need is computed.
#include <TMB.hpp>
#include "shared_terms.h"

template <class Type>
Type objective_function<Type>::operator()() {
#include "stock_data.h"
  DATA_MATRIX(log_weight_g);
  PARAMETER(natural_mortality);  // Every parameter is on its working scale.
  PARAMETER(mean_recruitment);
  PARAMETER_VECTOR(recruits);
  PARAMETER_VECTOR(initial_deviations);
  PARAMETER_VECTOR(fishing_mortality);
  PARAMETER_VECTOR(fishing_deviations);
  PARAMETER(availability_a50);
  PARAMETER(availability_slope);
  PARAMETER_VECTOR(availability_deviations);
  PARAMETER(selectivity_weight50);
  PARAMETER(selectivity_weight_slope);
  PARAMETER(q);

  const double share[] = {0.95, 0.025, 0.025};
  Type m = exp(natural_mortality), natural_survival = exp(-m), rise = exp(availability_slope);
  Type log_weight50 = log(1 + exp(selectivity_weight50)), steep = exp(selectivity_weight_slope);

  Type nll = -dnorm(natural_mortality, Type(log(0.45)), Type(0.5), true);
  nll -= dnorm(mean_recruitment, Type(log(5e8)), Type(3), true);
  nll += normal_prior(recruits, mean_recruitment - Type(0.32), Type(0.8));
  nll += normal_prior(initial_deviations, Type(0), Type(1.5));
  nll += normal_prior(fishing_mortality, Type(log(0.1)), Type(2));
  nll += normal_prior(fishing_deviations, Type(0), Type(2));
  nll -= dnorm(availability_a50, Type(2.8), Type(1), true);
  nll -= dnorm(availability_slope, Type(log(2.5)), Type(0.5), true);
  nll += normal_prior(availability_deviations, Type(0), Type(0.5));
  nll -= dnorm(log_weight50, Type(log(130)), Type(0.3), true);
  nll -= dnorm(selectivity_weight_slope, Type(log(9)), Type(0.5), true);
  nll -= dnorm(q, Type(0), Type(0.7), true);

  vector<Type> numbers = exp(mean_recruitment) * survivorship(natural_survival, n_ages);
  for (int a = 1; a < n_ages; a++) numbers(a) *= exp(initial_deviations(a - 1));

  vector<Type> log_biomass(n_years), log_run(n_years), available(n_ages), vulnerable(n_ages);
  Type first_survival = exp(-share[0] * m);
  for (int t = 0; t < n_years; t++) {
    numbers(0) = exp(recruits(t));
    Type a50 = availability_a50 + availability_deviations(t), run = 0, biomass = 0;
    for (int a = 0; a < n_ages; a++) {
      available(a) = numbers(a) / (1 + exp(rise * (a50 - ages(a))));
      numbers(a) = (numbers(a) - available(a)) * natural_survival;
      run += available(a) * (maturity(a) * weight_t(a, t));
    }
    for (int g = 0; g < 3; g++) {
      int fishery = catch_row(g, t), sample = sample_row(g, t);
      Type f = fishery < 0 ? Type(0) : exp(fishing_mortality(g) + fishing_deviations(fishery));
      if (g < 2 || (fishery < 0 && sample < 0)) {
        Type z = f + share[g] * m, survival = exp(-z);
        if (fishery >= 0 || sample >= 0) vulnerable = available * ((1 - survival) / z);
        available *= survival;
      } else {
        for (int a = 0; a < n_ages; a++) {
          Type selected = 1 / (1 + exp(steep * (log_weight50 - log_weight_g(a, t))));
          Type z = f * selected + share[g] * m, survival = exp(-z);
          vulnerable(a) = available(a) * selected * (1 - survival) / z;
          available(a) *= survival;
        }
      }
      if (sample >= 0) nll += age_sample(vector<Type>(counts.col(sample)), vulnerable);
      if (fishery >= 0) {
        Type caught = f * (vulnerable * catch_per_fish.col(fishery).array()).sum();
        nll -= dnorm(log_catch(fishery), log(caught), Type(0.07), true);
      }
    }
    for (int a = 0; a < n_ages; a++) biomass += available(a) * (maturity(a) * weight_t(a, t));
    log_biomass(t) = log(biomass);
    log_run(t) = log(run * first_survival);
    if (survey(t) >= 0) {
      Type expected = survey(t) == 0 ? q + log_biomass(t) : log_biomass(t);
      nll -= dnorm(log_index(t), expected, index_sd(t), true);
    }
    numbers += available;
    grow_older(numbers);
  }
  ADREPORT(log_biomass);
  ADREPORT(log_run);
  return nll;
}
