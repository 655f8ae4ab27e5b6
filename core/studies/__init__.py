"""What else the model answers: backtests, ruin, alerts and the paper's example."""
