"""Plain data that negotiation, dispatch and the state folder share."""
