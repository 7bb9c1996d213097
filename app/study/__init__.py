"""From a study file to a plan that the engine and the scheduler can carry out."""
