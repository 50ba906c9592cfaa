"""The reference: problem (11) solved by someone who knows every cost."""
