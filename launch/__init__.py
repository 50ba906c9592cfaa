"""The experimenter, who knows everything: command line, fleet, central solver and results."""
