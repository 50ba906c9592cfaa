"""Where a case comes from: a case file, or the synthetic example."""
