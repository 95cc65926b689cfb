"""Reads the passwords and certificates that Kafka and the schema registry are reached with."""

import ssl

from ..config.fields import Registry
from ..config.kafka import Kafka
from .errors import SetupError


def password(settings: Kafka | Registry) -> str:
    """Return the password as it is now. A file beats the setting, and is read each time."""
    if (file := settings.password_file) is None:
        return settings.password.get_secret_value() if settings.password else ""
    try:
        return file.read_text("utf-8").rstrip("\r\n")
    except (OSError, UnicodeDecodeError) as error:
        cause = error.strerror if isinstance(error, OSError) else "it is not UTF-8"
        raise SetupError(f"cannot read {_table(settings)}.password_file, {file}: {cause}") from None


def tls_context(settings: Kafka | Registry) -> ssl.SSLContext:
    """Return a context that checks the server, and shows the client's certificate if it has one."""
    context = trusting(settings)
    if settings.certificate_file:
        names, secret = "certificate_file or key_file", None
        if isinstance(settings, Kafka):
            names, secret = "certificate_file, key_file or key_password", settings.key_password
        # With no password at all, OpenSSL would ask for one on the terminal.
        key_password = secret.get_secret_value() if secret else ""
        try:
            context.load_cert_chain(settings.certificate_file, settings.key_file, key_password)
        except OSError as error:
            raise SetupError(f"cannot use {_table(settings)}.{names}: {error.strerror}") from None
    return context


def trusting(settings: Kafka | Registry) -> ssl.SSLContext:
    """Return a context that trusts `ca_file`, or else the system's certificates."""
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
    except OSError as error:
        raise SetupError(f"cannot use {_table(settings)}.ca_file: {error.strerror}") from None
    # From Python 3.13 on, this flag is set and refuses a CA with no key usage, such as Strimzi's.
    # Kafka's own clients accept those. Signatures, dates and host names are still checked.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    return context


def _table(settings: Kafka | Registry) -> str:
    return "kafka" if isinstance(settings, Kafka) else "registry"
