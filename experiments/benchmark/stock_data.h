// What both templates read. Matrices of (fleet, year) hold a row number, or -1 for none.
DATA_VECTOR(ages);
DATA_VECTOR(maturity);
DATA_MATRIX(weight_t);        // age, year
DATA_IMATRIX(catch_row);      // fleet, year
DATA_VECTOR(log_catch);
DATA_MATRIX(catch_per_fish);  // age, fishery
DATA_IMATRIX(sample_row);     // fleet, year
DATA_MATRIX(counts);          // age, sample
DATA_IVECTOR(survey);         // year: its row in q and index_sd, or -1 for none
DATA_VECTOR(log_index);
DATA_VECTOR(index_error);
DATA_SCALAR(bias_correction);
int n_ages = ages.size(), n_years = survey.size(), n_fleets = catch_row.rows();

// The model file's values, bounds and priors. Those of held elements are constants of the tape.
DATA_VECTOR(working);       // element: its value on the working scale, which is often the log
DATA_IVECTOR(free_places);  // in `working`, of `estimated` and then of `integrated`
DATA_IVECTOR(prior_form);
DATA_MATRIX(prior);         // free element: centre, 1 / sd, log constant
DATA_IVECTOR(is_bounded);
DATA_MATRIX(bounds);        // free element: lower, upper, sharpness
DATA_SCALAR(wall_weight);
PARAMETER_VECTOR(estimated);
PARAMETER_VECTOR(integrated);

Type nll = 0;
for (int i = 0; i < free_places.size(); i++) {
  Type x = i < estimated.size() ? estimated(i) : integrated(i - estimated.size());
  if (is_bounded(i)) {
    Type k = bounds(i, 2);
    Type below = softplus(k * (bounds(i, 0) - x)), above = softplus(k * (x - bounds(i, 1)));
    x += (below - above) / k;
    nll += wall_weight * (below + above);
  }
  working(free_places(i)) = x;
  nll += prior_term(prior_form(i), x, prior(i, 0), prior(i, 1), prior(i, 2));
}

// One parameter's working values. There are none if the model lacks it.
#define WORKING(name)        \
  DATA_IVECTOR(name##_span); \
  vector<Type> name = working.segment(name##_span(0), name##_span(1))

WORKING(natural_mortality);
WORKING(mean_recruitment);
WORKING(recruitment_sd);
WORKING(recruitment_correlation);
WORKING(recruits);
WORKING(initial_deviations);
WORKING(fishing_deviations);
WORKING(catch_sd);
WORKING(index_sd);
WORKING(q);

int stride = recruits.size();  // Years are padded, and each fleet's follow the last fleet's.
Type spread = exp(recruitment_sd(0));
Type median_recruits = mean_recruitment(0) - bias_correction * spread * spread / 2;
nll += yearly_process(recruits, n_years, median_recruits, spread, recruitment_correlation);
