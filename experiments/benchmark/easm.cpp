// models/easm-2.toml as a TMB template, for the benchmark. Only what the data need is computed.
#include <TMB.hpp>
#include "shared_terms.h"

template <class Type>
Type objective_function<Type>::operator()() {
#include "stock_data.h"
  DATA_MATRIX(log_weight_g);
  DATA_VECTOR(share);  // of M, in each fleet's period
  WORKING(fishing_mortality);
  WORKING(availability_a50);
  WORKING(availability_slope);
  WORKING(availability_deviations);
  WORKING(selectivity_weight50);
  WORKING(selectivity_weight_slope);

  Type m = exp(natural_mortality(0)), natural_survival = exp(-m), rise = exp(availability_slope(0));
  Type log_weight50 = softplus(selectivity_weight50(0)), steep = exp(selectivity_weight_slope(0));

  vector<Type> numbers = exp(mean_recruitment(0)) * survivorship(natural_survival, n_ages);
  for (int a = 1; a < n_ages; a++) numbers(a) *= exp(initial_deviations(a - 1));

  vector<Type> log_biomass(n_years), log_run(n_years), available(n_ages), vulnerable(n_ages);
  Type first_survival = exp(-share(0) * m);
  for (int t = 0; t < n_years; t++) {
    numbers(0) = exp(recruits(t));
    Type a50 = availability_a50(0) + availability_deviations(t), run = 0, biomass = 0;
    for (int a = 0; a < n_ages; a++) {
      available(a) = numbers(a) / (1 + exp(rise * (a50 - ages(a))));
      numbers(a) = (numbers(a) - available(a)) * natural_survival;
      run += available(a) * (maturity(a) * weight_t(a, t));
    }
    for (int g = 0; g < n_fleets; g++) {
      int fishery = catch_row(g, t), sample = sample_row(g, t);
      Type f = 0;
      if (fishery >= 0) f = exp(fishing_mortality(g) + fishing_deviations(g * stride + t));
      if (g < n_fleets - 1 || (fishery < 0 && sample < 0)) {
        Type z = f + share(g) * m, survival = exp(-z);
        if (fishery >= 0 || sample >= 0) vulnerable = available * ((1 - survival) / z);
        available *= survival;
      } else {
        for (int a = 0; a < n_ages; a++) {
          Type selected = 1 / (1 + exp(steep * (log_weight50 - log_weight_g(a, t))));
          Type z = f * selected + share(g) * m, survival = exp(-z);
          vulnerable(a) = available(a) * selected * (1 - survival) / z;
          available(a) *= survival;
        }
      }
      if (sample >= 0) nll += multinomial(vector<Type>(counts.col(sample)), vulnerable);
      if (fishery >= 0) {
        Type caught = f * (vulnerable * catch_per_fish.col(fishery).array()).sum();
        nll -= dnorm(log_catch(fishery), log(caught), exp(catch_sd(g)), true);
      }
    }
    for (int a = 0; a < n_ages; a++) biomass += available(a) * (maturity(a) * weight_t(a, t));
    log_biomass(t) = log(biomass);
    log_run(t) = log(run * first_survival);
    if (survey(t) >= 0) {
      Type sd = exp(index_sd(survey(t))) * index_error(t);
      nll -= dnorm(log_index(t), q(survey(t)) + log_biomass(t), sd, true);
    }
    numbers += available;
    grow_older(numbers);
  }
  ADREPORT(log_biomass);
  ADREPORT(log_run);
  return nll;
}
