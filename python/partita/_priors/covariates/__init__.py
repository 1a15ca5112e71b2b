"""Priors that covariates inform."""
