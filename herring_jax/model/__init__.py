"""A model as one log density: specification, parameters, likelihoods and objective."""
