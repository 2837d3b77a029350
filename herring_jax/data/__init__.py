"""The `Stock` record, its readers and checks, and the built-in data sets."""
