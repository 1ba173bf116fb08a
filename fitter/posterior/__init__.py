"""A run file, its data and a model, joined into a log posterior."""
