"""What both sides agree on: contract terms, messages, their encoding, keys and sockets."""

from protocol.errors import FlexpactError, InputError, RunError

__all__ = ["FlexpactError", "InputError", "RunError"]
