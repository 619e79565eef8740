"""The Gaussian process of one signal: its prior, its posterior, and how its hyperparameters are fitted."""
