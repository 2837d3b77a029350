// models/nasm-3.toml as a TMB template, for the benchmark. Only what the data need is computed.
#include <TMB.hpp>
#include "shared_terms.h"

template <class Type>
Type objective_function<Type>::operator()() {
#include "stock_data.h"
  PARAMETER(natural_mortality);  // Every parameter is on its working scale.
  PARAMETER_VECTOR(yearly_mortality);
  PARAMETER(mean_recruitment);
  PARAMETER(unfished_recruitment);
  PARAMETER_VECTOR(recruits);
  PARAMETER_VECTOR(initial_deviations);
  PARAMETER_VECTOR(exploitation);
  PARAMETER_VECTOR(fishing_deviations);
  PARAMETER_VECTOR(selectivity_a50);
  PARAMETER_VECTOR(selectivity_slope);
  PARAMETER_VECTOR(selectivity_deviations);

  const double usual_a50[] = {3, 3, 5};
  Type nll = -dnorm(natural_mortality, Type(log(0.45)), Type(0.5), true);
  nll += normal_prior(yearly_mortality, natural_mortality, Type(0.3));
  nll -= dnorm(mean_recruitment, Type(log(5e8)), Type(3), true);
  nll -= dnorm(unfished_recruitment, Type(log(5e8)), Type(3), true);
  nll += normal_prior(recruits, mean_recruitment - Type(0.32), Type(0.8));
  nll += normal_prior(initial_deviations, Type(0), Type(0.8));
  nll += normal_prior(exploitation, Type(log(0.1 / 0.9)), Type(1.5));
  nll += normal_prior(fishing_deviations, Type(0), Type(1.5));
  for (int g = 0; g < 3; g++) nll -= dnorm(selectivity_a50(g), Type(usual_a50[g]), Type(0.7), true);
  nll += normal_prior(selectivity_slope, Type(log(2)), Type(0.4));
  nll += normal_prior(selectivity_deviations, Type(0), Type(0.5));

  vector<Type> m = exp(yearly_mortality), slope = exp(selectivity_slope);
  Type unfished_survival = exp(-m.sum() / n_years);
  vector<Type> numbers = exp(unfished_recruitment) * survivorship(unfished_survival, n_ages);
  for (int a = 1; a < n_ages - 1; a++) numbers(a) *= exp(initial_deviations(a - 1));
  numbers(n_ages - 1) *=
      (1 - unfished_survival) * exp(initial_deviations(n_ages - 2)) + unfished_survival;

  vector<Type> log_biomass(n_years), log_run(n_years), vulnerable(n_ages), odds(3);
  for (int t = 0; t < n_years; t++) {
    numbers(0) = exp(recruits(t));
    numbers *= exp(-m(t));
    vector<Type> spawning_t = maturity * weight_t.col(t).array(), left = numbers;
    for (int g = 0; g < 3; g++) {
      int fishery = catch_row(g, t);
      odds(g) = fishery < 0 ? Type(0) : exp(exploitation(g) + fishing_deviations(fishery));
    }
    Type total = 1 + odds.sum();
    for (int g = 0; g < 3; g++) {
      int fishery = catch_row(g, t), sample = sample_row(g, t);
      if (fishery < 0 && sample < 0) continue;
      Type a50 = selectivity_a50(g) + (sample < 0 ? Type(0) : selectivity_deviations(sample));
      for (int a = 0; a < n_ages; a++) {
        vulnerable(a) = numbers(a) / (1 + exp(slope(g) * (a50 - ages(a))));
      }
      if (sample >= 0) nll += age_sample(vector<Type>(counts.col(sample)), vulnerable);
      if (fishery >= 0) {
        Type rate = odds(g) / total;
        Type caught = rate * (vulnerable * catch_per_fish.col(fishery).array()).sum();
        nll -= dnorm(log_catch(fishery), log(caught), Type(0.07), true);
        left -= rate * vulnerable;
      }
    }
    log_run(t) = log((numbers * spawning_t).sum());
    log_biomass(t) = log((left * spawning_t).sum());
    if (survey(t) >= 0) nll -= dnorm(log_index(t), log_biomass(t), index_sd(t), true);
    numbers = left;
    grow_older(numbers);
  }
  ADREPORT(log_biomass);
  ADREPORT(log_run);
  return nll;
}
