"""Run the controller over recorded data, and compare it with baselines and the bound."""
