"""Maximum-likelihood fits: one search, and a likelihood for each model."""
