"""A customer under contract: it turns each slot's signal into a set-point."""
