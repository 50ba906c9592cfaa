"""Puts final contracts to work.

lines ─▶ feed ─▶ dispatcher ◀─▶ customers
                     └─▶ ledger ─▶ settlement
"""
