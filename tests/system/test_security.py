import json
import os
import subprocess
from contextlib import closing

import pytest
from kafka import KafkaConsumer

from tests.support.broker import Broker, free_port
from tests.support.stack import Worker, eventually, get, volstream

PASSWORD, TOKEN = "hunter2-of-kafka", "hunter2-of-http"
ENVIRONMENT = {**os.environ, "KAFKA_PASSWORD": PASSWORD}


@pytest.fixture(scope="module")
def secured(java, tmp_path_factory):
    """A broker with a second listener, for SASL over TLS; its port; and its certificate."""
    folder, port = tmp_path_factory.mktemp("secured"), free_port()
    keytool = ["keytool", "-keystore", folder / "broker.p12", "-storepass", "storepass", "-alias", "broker"]
    made = ["-genkeypair", "-keyalg", "EC", "-dname", "CN=broker", "-ext", "SAN=ip:127.0.0.1", "-ext", "bc:c"]
    for arguments in (made, ["-exportcert", "-rfc", "-file", folder / "ca.pem"]):
        subprocess.run([*keytool, *arguments], check=True, capture_output=True)
    login = "org.apache.kafka.common.security"
    plain = f'{login}.plain.PlainLoginModule required user_desk="{PASSWORD}";'
    properties = {
        "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512",
        "listener.name.secure.plain.sasl.jaas.config": plain,
        "listener.name.secure.scram-sha-256.sasl.jaas.config": f"{login}.scram.ScramLoginModule required;",
        "listener.name.secure.scram-sha-512.sasl.jaas.config": f"{login}.scram.ScramLoginModule required;",
        "ssl.keystore.location": folder / "broker.p12",
        "ssl.keystore.password": "storepass",
    }
    users = [f"--add-scram=SCRAM-SHA-{bits}=[name=desk,password={PASSWORD}]" for bits in (256, 512)]
    with Broker(folder, secure_port=port, properties=properties, format_options=users) as broker:
        yield broker, port, folder / "ca.pem"


def settings(tmp_path, secured, mechanism, trusted=True, client="kafka-python"):
    _, port, certificate = secured
    http, config = f"127.0.0.1:{free_port()}", tmp_path / "risk.toml"
    (tmp_path / "token").write_text(TOKEN + "\n")
    (tmp_path / "prices.csv").write_text("date,A\n2024-01-02,7.5\n")
    config.write_text(f"""
        [kafka]
        bootstrap_servers = "127.0.0.1:{port}"
        client = "{client}"
        prefix = "{mechanism}-{client}"
        security_protocol = "SASL_SSL"
        sasl_mechanism = "{mechanism}"
        sasl_username = "desk"
        sasl_password = {{ env = "KAFKA_PASSWORD" }}
        {f'ssl_cafile = "{certificate}"' if trusted else ""}
        [http]
        listen = "{http}"
        token = {{ file = "token" }}
        [universes.u]
        topics = ["{mechanism}-{client}"]
        symbols = ["A"]
    """)
    return config, f"http://{http}"


@pytest.mark.on_each_client
@pytest.mark.parametrize("mechanism", ["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"])
def test_a_round_trip_over_sasl_ssl_with_a_token_on_http(tmp_path, secured, mechanism, client):
    config, url = settings(tmp_path, secured, mechanism, client=client)
    volstream("feed", config, tmp_path / "prices.csv", env=ENVIRONMENT)
    worker = Worker(config, url, env=ENVIRONMENT)
    try:
        eventually(worker.ready)
        options = {"auto_offset_reset": "earliest", "isolation_level": "read_committed", "consumer_timeout_ms": 60_000}
        topic = f"{mechanism}-{client}.assets"
        with closing(KafkaConsumer(topic, bootstrap_servers=secured[0].address, **options)) as consumer:
            assert json.loads(next(consumer).value)["price"] == 7.5
        tokens = [{}, {"Authorization": "Bearer wr\xf6ng"}, {"Authorization": f"Bearer {TOKEN}"}]
        assert [get(f"{url}/metrics", headers)[0] for headers in tokens] == [401, 401, 200]
    finally:
        worker.kill()
    assert "hunter2" not in worker.log


@pytest.mark.parametrize("mechanism", ["PLAIN", "SCRAM-SHA-256"])
def test_a_wrong_password_stops_the_service_and_is_not_repeated(tmp_path, secured, mechanism):
    config, _ = settings(tmp_path, secured, mechanism)
    log = volstream("run", config, status=1, env={**os.environ, "KAFKA_PASSWORD": "hunter2-wrong"}).stderr
    assert "Kafka refused the login" in log
    assert "hunter2" not in log


def test_a_certificate_that_is_not_trusted_is_refused_by_name(tmp_path, secured):
    config, _ = settings(tmp_path, secured, "PLAIN", trusted=False)
    log = volstream("feed", config, tmp_path / "prices.csv", status=1, env=ENVIRONMENT).stderr
    assert "certificate" in log
