"""What the user asks for: run files and priors."""
