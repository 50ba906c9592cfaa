"""Reads meter and wind files as people have them, in small stages.

    container ─▶ table ─▶ layout (time, values, units) ─▶ channels ─▶ grid ─▶ merge ─▶ Readings

NEM12 and Green Button XML say what they mean, so they yield channels directly.
"""
