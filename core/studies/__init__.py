"""What else the model answers: backtests, ruin and the monitor's checks."""
