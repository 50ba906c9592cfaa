"""The names under which an id appears at the broker. No two ids share one."""

import re

ONLINE, OFFLINE = "online", "offline"


def topic(customer: str, leaf: str) -> str:
    """What would split, widen or break a topic is percent-encoded, and so is the percent sign."""
    level = "".join(
        c if c.isprintable() and c not in "/+#$% " else _in_hex(c, "%") for c in customer
    )
    return f"flexpact/{level}/{leaf}"


def object_id(customer: str) -> str:
    """Home Assistant allows only ASCII letters, digits, `_` and `-`."""
    return "flexpact_" + re.sub(r"[^a-zA-Z0-9-]", lambda found: _in_hex(found[0], "_"), customer)


def _in_hex(character: str, mark: str) -> str:
    return "".join(f"{mark}{byte:02X}" for byte in character.encode(errors="surrogatepass"))
