// models/nasm-3.toml and nasm-ss.toml as a TMB template, for the benchmark. The switches between
// them act while the tape is made, and so cost a fit nothing. Only what the data need is computed.
#include <TMB.hpp>
#include "shared_terms.h"

template <class Type>
Type objective_function<Type>::operator()() {
#include "stock_data.h"
  DATA_INTEGER(from_unfished);
  WORKING(unfished_recruitment);
  WORKING(yearly_mortality);
  WORKING(mortality_sd);
  WORKING(mortality_correlation);
  WORKING(exploitation);
  WORKING(selectivity_a50);
  WORKING(selectivity_slope);
  WORKING(selectivity_deviations);
  WORKING(age_precision);

  Type m_sd = exp(mortality_sd(0));
  nll += yearly_process(yearly_mortality, n_years, natural_mortality(0), m_sd, mortality_correlation);

  vector<Type> m = exp(yearly_mortality), slope = exp(selectivity_slope);
  Type usual_survival = exp(-m.head(n_years).sum() / n_years);
  Type level = from_unfished ? unfished_recruitment(0) : mean_recruitment(0);
  vector<Type> numbers = exp(level) * survivorship(usual_survival, n_ages);
  for (int a = 1; a < n_ages - 1; a++) numbers(a) *= exp(initial_deviations(a - 1));
  Type oldest = exp(initial_deviations(n_ages - 2));
  numbers(n_ages - 1) *= from_unfished ? (1 - usual_survival) * oldest + usual_survival : oldest;

  vector<Type> log_biomass(n_years), log_run(n_years), vulnerable(n_ages), odds(n_fleets);
  for (int t = 0; t < n_years; t++) {
    numbers(0) = exp(recruits(t));
    numbers *= exp(-m(t));
    vector<Type> spawning_t = maturity * weight_t.col(t).array(), left = numbers;
    for (int g = 0; g < n_fleets; g++) {
      bool fished = catch_row(g, t) >= 0;
      odds(g) = fished ? exp(exploitation(g) + fishing_deviations(g * stride + t)) : Type(0);
    }
    Type total = 1 + odds.sum();
    for (int g = 0; g < n_fleets; g++) {
      int fishery = catch_row(g, t), sample = sample_row(g, t);
      if (fishery < 0 && sample < 0) continue;
      Type a50 = selectivity_a50(g);
      if (selectivity_deviations.size()) a50 += selectivity_deviations(g * stride + t);
      for (int a = 0; a < n_ages; a++) {
        vulnerable(a) = numbers(a) / (1 + exp(slope(g) * (a50 - ages(a))));
      }
      if (sample >= 0) {
        vector<Type> seen = counts.col(sample);
        nll += age_precision.size() ? dirichlet_multinomial(seen, vulnerable, exp(age_precision(g)))
                                    : multinomial(seen, vulnerable);
      }
      if (fishery >= 0) {
        Type rate = odds(g) / total;
        Type caught = rate * (vulnerable * catch_per_fish.col(fishery).array()).sum();
        nll -= dnorm(log_catch(fishery), log(caught), exp(catch_sd(g)), true);
        left -= rate * vulnerable;
      }
    }
    log_run(t) = log((numbers * spawning_t).sum());
    log_biomass(t) = log((left * spawning_t).sum());
    if (survey(t) >= 0) {
      Type sd = exp(index_sd(survey(t))) * index_error(t);
      nll -= dnorm(log_index(t), q(survey(t)) + log_biomass(t), sd, true);
    }
    numbers = left;
    grow_older(numbers);
  }
  ADREPORT(log_biomass);
  ADREPORT(log_run);
  return nll;
}
