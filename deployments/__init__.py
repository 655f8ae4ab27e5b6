"""How the flows are scheduled: `premia serve`, prefect.yaml and example settings."""
