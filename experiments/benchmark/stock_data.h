// The data that both templates read. Matrices of (fleet, year) hold a row number, or -1 for none.
DATA_VECTOR(ages);
DATA_VECTOR(maturity);
DATA_MATRIX(weight_t);        // age, year
DATA_IMATRIX(catch_row);      // fleet, year
DATA_VECTOR(log_catch);
DATA_MATRIX(catch_per_fish);  // age, fishery
DATA_IMATRIX(sample_row);     // fleet, year
DATA_MATRIX(counts);          // age, sample
DATA_IVECTOR(survey);         // year: 0 surface, 1 dive, -1 none
DATA_VECTOR(log_index);
DATA_VECTOR(index_sd);
int n_ages = ages.size(), n_years = survey.size();
