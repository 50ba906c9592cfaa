"""The reference: the optimum, found by someone who knows every cost."""
