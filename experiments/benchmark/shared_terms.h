// The terms that both TMB templates share. Each returns a negative log density with its constants.

template <class Type>
Type normal_prior(const vector<Type>& values, Type mean, Type sd) {
  return -dnorm(values, mean, sd, true).sum();
}

// Multinomial, for `counts` that need not be whole, with proportions `at_age` / their sum.
template <class Type>
Type age_sample(const vector<Type>& counts, const vector<Type>& at_age) {
  Type size = counts.sum();
  Type density = lgamma(size + Type(1)) - size * log(at_age.sum());
  for (int a = 0; a < counts.size(); a++) {
    if (asDouble(counts(a)) > 0) density += counts(a) * log(at_age(a)) - lgamma(counts(a) + Type(1));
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
