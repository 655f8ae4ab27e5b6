import logging
import ssl
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address

import pytest
from apprise.plugins.custom_json import NotifyJSON
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from premia import flows
from premia.sql.storage import problems
from premia.sql.storage.problems import Problem
from premia.tasks.config import load_config, salvage_receivers
from premia.tasks.operate import alert

from books import Desk
from mock_receiver import MockReceiver


@pytest.fixture
def office(tmp_path):
    """A desk that needs no Prefect."""
    desk = Desk(tmp_path)
    desk.workspace.folder.mkdir()
    return desk


def tell(desk, receivers, *messages):
    desk.configure(monitor=receivers)
    found = [Problem(check="failed_run", topic=text[:20], message=text) for text in messages]
    problems.report(desk.workspace, "test", found)
    alert.queue_problems(desk.workspace)
    return alert.send(desk.workspace, load_config(desk.config).settings.monitor)


def test_a_receiver_that_was_down_gets_the_alert_later_and_the_others_not_again(office, webhook):
    webhook.notify_status = 500
    [warning] = tell(office, webhook.all_settings, "Mend <it>.")
    assert warning.startswith("monitor.notify[1] did not take") and "secret" not in warning
    monitor = load_config(office.config).settings.monitor
    assert tell(office, webhook.all_settings) == [warning]  # the problem has ended meanwhile
    alert.send_heartbeat(office.workspace, monitor)
    assert webhook.beats == 0

    webhook.notify_status = 200
    assert tell(office, webhook.all_settings) == tell(office, webhook.all_settings) == []
    alert.send_heartbeat(office.workspace, monitor)
    assert (webhook.texts, webhook.beats) == (["premia: Mend &lt;it&gt;."], 1)
    assert [(each["message"], each["type"]) for each in webhook.notified] == [
        ("Mend <it>.", "warning")
    ]


@pytest.mark.parametrize("status", [301, 302, 307, 308])
def test_a_heartbeat_follows_its_address_that_has_moved(office, webhook, status):
    webhook.redirect = status
    office.configure(monitor=webhook.all_settings)
    assert alert.send_heartbeat(office.workspace, office.settings.monitor) == []
    assert webhook.beats == 1


def test_a_redirect_that_drops_the_message_is_not_taken_for_its_delivery(office, webhook):
    webhook.redirect = 301
    hook, apprise = tell(office, webhook.all_settings, "Mend it.")
    assert "HTTP 301, it has moved" in hook and "notify[1] did not take" in apprise
    webhook.redirect = 308
    assert tell(office, webhook.all_settings.replace('"]', '?redirect=yes"]'), "Mend it.") == []
    assert (webhook.alerts, len(webhook.notified)) == (["premia: Mend it."], 1)


def test_a_receiver_that_is_set_up_later_hears_of_what_is_still_wrong(office, webhook):
    tell(office, "", "Mended since.", "Still wrong.")
    tell(office, "", "Still wrong.")
    tell(office, webhook.setting, "Still wrong.")
    assert webhook.alerts == ["premia: Still wrong."]


def test_long_messages_are_split_and_lose_no_word(office, webhook, monkeypatch):
    monkeypatch.setattr(NotifyJSON, "body_maxlen", 2000)  # as Discord's
    words = [f"word{n}" for n in range(1500)]
    tell(office, webhook.all_settings, " ".join(words[:200]), " ".join(words[200:]))
    for texts, most in (webhook.texts, 4000), ([n["message"] for n in webhook.notified], 2000):
        assert max(map(len, texts)) <= most
        assert " ".join(texts).replace("premia:", "").split() == words


def test_an_address_that_cannot_be_used_is_named_but_not_shown(office, webhook, caplog):
    caplog.set_level(logging.DEBUG)
    receivers = f'{webhook.setting}\nnotify = ["nosuch://secret", "env:PREMIA_TEST_UNSET"]'
    unknown, unset = tell(office, receivers, "Mend it.")
    assert "not an address that Apprise knows" in unknown and "PREMIA_TEST_UNSET" in unset
    assert len(webhook.alerts) == 1
    assert "secret" not in unknown + unset + caplog.text


def own_authority(folder):
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    name = x509.Name.from_rfc4514_string("CN=A company")
    certificate = (
        x509.CertificateBuilder(name, name, key.public_key(), 1, now, now + timedelta(days=1))
        .add_extension(
            x509.SubjectAlternativeName([x509.IPAddress(ip_address("127.0.0.1"))]), False
        )
        .sign(key, hashes.SHA256())
    )
    pem, plain = serialization.Encoding.PEM, serialization.NoEncryption()
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, plain)
    (folder / "company.pem").write_bytes(certificate.public_bytes(pem) + private)
    return folder / "company.pem"


def test_the_systems_certificates_are_trusted_and_no_others(office, tmp_path, monkeypatch):
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate := own_authority(tmp_path))
    with MockReceiver(tls) as receiver:
        hook, apprise = tell(office, receiver.all_settings, "Mend it.")
        assert "its certificate is not trusted" in hook and "notify[1]" in apprise
        monkeypatch.setenv("SSL_CERT_FILE", str(certificate))  # where OpenSSL finds the system's
        assert tell(office, receiver.all_settings, "Mend it.") == []
    assert (len(receiver.alerts), len(receiver.notified)) == (1, 1)


def test_the_receivers_are_read_from_settings_that_are_broken_elsewhere(tmp_path):
    (file := tmp_path / "premia.toml").write_text(
        '[claims\nfiles = inbox\n[monitor]\n# webhook = "env:OLD"\nwebhook = ftp\n'
        'notify = [\n  "env:A",  # Teams\n  "env:B",\n]\ngrace = 3\n'
    )
    found = salvage_receivers(file)
    assert found.webhook is None
    assert [address.get_secret_value() for address in found.notify] == ["env:A", "env:B"]


def test_the_warnings_of_a_load_are_news_once_and_not_for_the_webhook(desk, webhook):
    desk.configure(monitor=webhook.all_settings)
    for name, count in (("totals_1.csv", 5), ("totals_2.csv", 6), ("totals_2.csv", 6)):
        desk.write(name, "period,claim_count", f"2024Q1,{count}")
        flows.ingest(desk.workspace.folder, desk.config, settled_only=True)
    assert webhook.news == [
        "Load new files, with warnings:",
        "- Later rows supersede 1 of delivery 1 (totals_1.csv).",
    ]
    assert (webhook.alerts, webhook.beats) == ([], 3)
