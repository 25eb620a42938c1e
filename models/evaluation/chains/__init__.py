"""The linear systems of Markov chains: discounted, until they end, and in the long run."""
