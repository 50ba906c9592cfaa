"""Where the broker is, and how to log in. No message repeats the URL, which may hold a secret."""

import os
import ssl
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path
from urllib.parse import unquote, urlsplit

from protocol.errors import InputError, RunError
from protocol.files import read_text

PASSWORD_VARIABLE = "FLEXPACT_MQTT_PASSWORD"
PORTS = {"mqtt": 1883, "mqtts": 8883}


@dataclass(frozen=True)
class Broker:
    """The address of an MQTT broker, and the login for it."""

    host: str
    port: int
    user: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def broker_at(
    url: str,
    user: str | None = None,
    password_file: Path | None = None,
    ca_file: Path | None = None,
) -> Broker:
    scheme, host, port, named = _parts(url)
    if named and user and named != user:
        raise InputError("--mqtt and --mqtt-user name two users. Give one.")
    if ca_file and scheme != "mqtts":
        raise InputError("--mqtt-ca is for TLS. Start the URL with mqtts://.")
    user, password = user or named or None, _password(password_file)
    if password and not user:
        source = "--mqtt-password-file" if password_file else PASSWORD_VARIABLE
        raise InputError(f"{source} gives a password, but for no user. Give --mqtt-user.")
    if find_spec("paho") is None:
        raise RunError("--mqtt needs paho-mqtt. Run `pip install paho-mqtt`.")
    return Broker(host, port, user, password, _tls(ca_file) if scheme == "mqtts" else None)


def _parts(url: str) -> tuple[str, str, int, str]:
    if ":" in url.split("://", 1)[-1].rpartition("@")[0]:
        raise InputError(
            "The --mqtt URL holds a password, which other users of this machine can see. Give it "
            f"in --mqtt-password-file or {PASSWORD_VARIABLE}."
        )
    try:
        parts = urlsplit(url)
        extra = parts.path.strip("/") or parts.query or parts.fragment
        if parts.scheme in PORTS and parts.hostname and parts.port != 0 and not extra:
            parts.hostname.encode("idna")  # as the resolver will
            port = parts.port or PORTS[parts.scheme]
            return parts.scheme, parts.hostname, port, unquote(parts.username or "")
    except ValueError:
        pass
    raise InputError("--mqtt is no broker's URL. Give mqtt://HOST:PORT, or mqtts:// for TLS.")


def _password(file: Path | None) -> str | None:
    if file is None:
        return os.environ.get(PASSWORD_VARIABLE) or None
    password = read_text(file).rstrip("\n")
    if not password or "\n" in password:
        raise InputError(f"{file}: not one line. Write the password in it, and nothing else.")
    return password


def _tls(ca_file: Path | None) -> ssl.SSLContext:
    """From Python 3.13 a CA must state its key usage, which one made by mosquitto-tls(7) does not.

    A CA that the user names is spared that. The signatures, dates and host's name are checked.
    """
    try:
        context = ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        raise InputError(
            f"{ca_file}: no certificate can be read ({error.strerror}). Give --mqtt-ca a PEM file."
        ) from None
    if ca_file:
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    return context
