import ssl

import pytest

from dyfor.config.fields import Registry
from dyfor.config.kafka import Kafka
from dyfor.daemon import credentials
from dyfor.daemon.errors import SetupError

both = pytest.mark.parametrize("section", [Kafka, Registry])


@both
def test_strict_flag_of_python_3_13_is_cleared_and_servers_are_still_checked(section, monkeypatch):
    strict = ssl.create_default_context()
    strict.verify_flags |= ssl.VERIFY_X509_STRICT
    monkeypatch.setattr(ssl, "create_default_context", lambda cafile: strict)
    context = credentials.tls_context(section())
    assert not context.verify_flags & ssl.VERIFY_X509_STRICT
    assert (context.verify_mode, context.check_hostname) == (ssl.CERT_REQUIRED, True)


@both
@pytest.mark.parametrize("setting", ["ca_file", "certificate_file"])
def test_missing_file_is_named_by_its_setting(section, setting, tmp_path):
    with pytest.raises(SetupError, match=rf"cannot use {section.__name__.lower()}\.{setting}"):
        credentials.tls_context(section(**{setting: tmp_path / "absent"}))
