"""The lot-sizing problem type: instances, features, formulations, plan checks and generators."""
