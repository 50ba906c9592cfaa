"""From the lines of a feed to the slots that are to be dispatched.

lines ─▶ reader ─▶ repeats ─▶ schedule (if live) ─▶ adjustments ─▶ the dispatcher
"""
