"""librdkafka's security properties, in the form that Faust's aiokafka consumer takes."""

import ssl
from collections.abc import Mapping

import faust
from faust.types.auth import CredentialsT

from citecore.errors import SettingsError

_MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512")


def credentials(properties: Mapping[str, str]) -> CredentialsT | None:
    protocol = properties.get("security.protocol", "plaintext").lower()
    context = _tls(properties) if protocol.endswith("ssl") else None
    if not protocol.startswith("sasl"):
        return faust.SSLCredentials(context) if context else None
    mechanism = properties.get("sasl.mechanism", "").upper()
    if mechanism not in _MECHANISMS:
        raise SettingsError(f"processors need a sasl.mechanism among {', '.join(_MECHANISMS)}")
    return faust.SASLCredentials(
        username=properties.get("sasl.username"),
        password=properties.get("sasl.password"),
        mechanism=mechanism,
        ssl_context=context,
    )


def _tls(properties: Mapping[str, str]) -> ssl.SSLContext:
    get = properties.get
    try:
        context = ssl.create_default_context(
            cafile=get("ssl.ca.location"), cadata=get("ssl.ca.pem")
        )
        if certificate := get("ssl.certificate.location"):
            context.load_cert_chain(certificate, get("ssl.key.location"), get("ssl.key.password"))
    except OSError as error:
        raise SettingsError(f"cannot load the TLS files of the Kafka settings: {error}") from None
    verify = get("enable.ssl.certificate.verification", "true").lower() != "false"
    if not verify or get("ssl.endpoint.identification.algorithm", "https") == "none":
        context.check_hostname = False
    if not verify:
        context.verify_mode = ssl.CERT_NONE
    return context
