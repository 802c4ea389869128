"""From users' files to data, channels and priors."""
