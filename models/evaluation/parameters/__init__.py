"""What a policy achieves when the model's parameters are uncertain."""
