"""The real LSE, whole: it reads its case, invites, negotiates, operates and settles."""
