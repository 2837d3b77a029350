"""Maximum likelihood and NUTS, batched over stocks and data sets."""
