"""Reads meter and wind files as people have them, in small stages.

    containers ─▶ tables or standards ─▶ series on a grid ─▶ identity ─▶ Readings

`reader.py` runs the stages.
"""
