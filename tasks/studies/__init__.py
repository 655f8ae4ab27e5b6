"""Questions that store nothing: the preview, the backtest and ruin."""
