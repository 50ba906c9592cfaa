"""The logger of both nodes. It is silent until a command or a program gives it a handler."""

import logging

log = logging.getLogger("flexpact")
log.addHandler(logging.NullHandler())
