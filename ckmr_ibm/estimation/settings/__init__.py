"""The door of the estimator, where a scenario is read."""
