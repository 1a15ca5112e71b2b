"""What the parts of a model have in common: names, specs, hooks and hyperpriors."""
