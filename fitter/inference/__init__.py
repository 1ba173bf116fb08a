"""Search, sampling and evidence, for any function of arrays and its priors."""
