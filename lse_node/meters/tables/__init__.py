"""Gives each column of a table its role, and cuts the table into channels."""
