"""Parameters, their priors, and derivatives by the complex step."""
