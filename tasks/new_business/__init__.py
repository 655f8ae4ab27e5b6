"""What `premia rate` needs to read a file of risks."""
