"""What an event delivered, by our own counterfactual and by the markets' baselines."""
