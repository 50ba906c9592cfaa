"""The paper's policies and ours, and studies that score them on held-out slots."""
