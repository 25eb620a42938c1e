"""The passes that follow a policy through time: over states, over wealth, and by sampling."""
