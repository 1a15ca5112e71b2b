"""Plugin likelihoods behind the interface of the built-in ones."""
