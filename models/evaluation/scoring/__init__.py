"""`Evaluation`, which chooses the pass for each fact about a policy, and `evaluate` and `simulate` above it."""
