"""The paper's policies, and studies that score them on held-out slots."""
