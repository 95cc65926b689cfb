"""Throwaway certificates and users, and the listeners that ask for them."""

import secrets
import subprocess

from .cluster import free_ports

_MODULES = "org.apache.kafka.common.security"
_PROTOCOLS = {"TLS": "SSL", "MUTUAL": "SSL", "SASL": "SASL_PLAINTEXT", "SASLTLS": "SASL_SSL"}
_SCRAMS = ("SCRAM-SHA-256", "SCRAM-SHA-512")

SASL_SESSION_MS = 1500
"""How long the SASL listener, but not the one with TLS, lets a login last."""


class Security:
    """`folder` gets ca.pem, and NAME.pem and NAME.key for the broker and for a client."""

    def __init__(self, folder):
        self.folder, self.username, self.password = folder, "tester", secrets.token_hex(12)
        ports = free_ports(len(_PROTOCOLS))
        self.listeners = dict(
            zip(_PROTOCOLS, zip(_PROTOCOLS.values(), ports, strict=True), strict=True)
        )
        self._certify("ca", "-addext", "keyUsage=keyCertSign")
        signed = ["-CA", "ca.pem", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:FALSE"]
        self._certify("broker", *signed, "-addext", "subjectAltName=IP:127.0.0.1")
        self._certify("client", *signed)
        keystore = folder / "keystore.pem"
        keystore.write_text("".join((folder / f"broker.{x}").read_text() for x in ("key", "pem")))

        user = f"[name={self.username},password={self.password}]"
        self.format_options = [f"--add-scram={scram}={user}" for scram in _SCRAMS]
        self.properties = {
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": keystore,
            "ssl.truststore.type": "PEM",
            "ssl.truststore.location": folder / "ca.pem",
            "listener.name.mutual.ssl.client.auth": "required",
            "sasl.enabled.mechanisms": ",".join(("PLAIN", *_SCRAMS)),
        }
        logins = dict.fromkeys(_SCRAMS, f"{_MODULES}.scram.ScramLoginModule required;")
        logins["PLAIN"] = (
            f'{_MODULES}.plain.PlainLoginModule required user_{self.username}="{self.password}";'
        )
        for mechanism, login in logins.items():
            for listener in ("sasl", "sasltls"):
                prefix = f"listener.name.{listener}.{mechanism.lower()}"
                self.properties[f"{prefix}.sasl.jaas.config"] = login
            session = f"listener.name.sasl.{mechanism.lower()}.connections.max.reauth.ms"
            self.properties[session] = SASL_SESSION_MS

    def address(self, listener):
        return f"127.0.0.1:{self.listeners[listener][1]}"

    def _certify(self, name, *options):
        key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1", "-nodes"]
        files = ["-keyout", f"{name}.key", "-out", f"{name}.pem", "-subj", f"/CN={name}"]
        command = ["openssl", "req", "-x509", "-days", "2", *key, *files, *options]
        subprocess.run(command, cwd=self.folder, check=True, capture_output=True)
