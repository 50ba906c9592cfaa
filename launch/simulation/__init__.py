"""A whole experiment, in one process or many, judged by someone who knows every cost."""
