// The terms that both TMB templates share. Each returns a negative log density with its constants.

template <class Type>
Type softplus(Type x) {
  return log(1 + exp(x));
}

enum { NO_PRIOR, NORMAL, FLAT_NORMAL, LOGNORMAL_ABOVE_ONE };

template <class Type>
Type prior_term(int form, Type x, Type centre, Type inverse_sd, Type log_constant) {
  if (form == NO_PRIOR) return -log_constant;
  Type away = (form == LOGNORMAL_ABOVE_ONE ? softplus(x) : x) - centre;
  if (form == FLAT_NORMAL) away = softplus(4 * away) / 4;
  away *= inverse_sd;
  return away * away / 2 - log_constant;
}

// Independent years, or AR(1) if there is a correlation. `sd` is that of the long run.
template <class Type>
Type yearly_process(const vector<Type>& logs, int n_years, Type level, Type sd,
                    const vector<Type>& logit_correlation) {
  vector<Type> away = logs.head(n_years) - level;
  if (!logit_correlation.size()) return -dnorm(away, Type(0), sd, true).sum();
  Type rho = 2 / (1 + exp(-logit_correlation(0))) - 1, step_sd = sd * sqrt(1 - rho * rho);
  Type density = dnorm(away(0), Type(0), sd, true);
  for (int t = 1; t < n_years; t++) density += dnorm(away(t), rho * away(t - 1), step_sd, true);
  return -density;
}

// For `counts` that need not be whole.
template <class Type>
Type log_arrangements(const vector<Type>& counts) {
  double found = std::lgamma(asDouble(counts.sum()) + 1);
  for (int a = 0; a < counts.size(); a++) found -= std::lgamma(asDouble(counts(a)) + 1);
  return Type(found);
}

// The expected proportions are `at_age` / their sum.
template <class Type>
Type multinomial(const vector<Type>& counts, const vector<Type>& at_age) {
  Type density = log_arrangements(counts) - counts.sum() * log(at_age.sum());
  for (int a = 0; a < counts.size(); a++) {
    if (asDouble(counts(a)) > 0) density += counts(a) * log(at_age(a));
  }
  return -density;
}

template <class Type>
Type dirichlet_multinomial(const vector<Type>& counts, const vector<Type>& at_age, Type precision) {
  Type size = counts.sum(), total = precision * size, scale = total / at_age.sum();
  Type density = log_arrangements(counts) + lgamma(total) - lgamma(total + size);
  for (int a = 0; a < counts.size(); a++) {
    if (asDouble(counts(a)) <= 0) continue;
    Type alpha = scale * at_age(a);
    density += lgamma(counts(a) + alpha) - lgamma(alpha);
  }
  return -density;
}

// Numbers per recruit in equilibrium, with a plus group.
template <class Type>
vector<Type> survivorship(Type survival, int n_ages) {
  vector<Type> alive(n_ages);
  alive(0) = 1;
  for (int a = 1; a < n_ages; a++) alive(a) = alive(a - 1) * survival;
  alive(n_ages - 1) /= 1 - survival;
  return alive;
}

// Every age but the youngest, a year later.
template <class Type>
void grow_older(vector<Type>& numbers) {
  int last = numbers.size() - 1;
  numbers(last) += numbers(last - 1);
  for (int a = last - 1; a > 0; a--) numbers(a) = numbers(a - 1);
}
