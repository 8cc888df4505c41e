"""A real, empty Apache Kafka on loopback. Run as a script, it stays in the foreground. Needs only Java and Maven."""

import hashlib
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

POM = Path(__file__).with_name("pom.xml")
JARS = Path(__file__).parents[2] / ".broker" / hashlib.sha256(POM.read_bytes()).hexdigest()[:12]


def missing_tools():
    return [tool for tool in (["java"] if JARS.exists() else ["java", "mvn"]) if not shutil.which(tool)]


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def java(*arguments):
    if not JARS.exists():
        JARS.parent.mkdir(exist_ok=True)
        partial = tempfile.mkdtemp(dir=JARS.parent)
        fetch = ["mvn", "-q", "-B", "-f", POM, "dependency:copy-dependencies", f"-DoutputDirectory={partial}"]
        subprocess.run(fetch, check=True)
        Path(partial).rename(JARS)
    quiet = "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn"
    return ["java", "-Xmx512m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", quiet, "-cp", f"{JARS}/*", *arguments]


class Broker:
    def __init__(self, folder, port=None, secure_port=None, properties=None, format_options=()):
        self.port, controller = port or free_port(), free_port()
        self.address = f"127.0.0.1:{self.port}"
        self.log, self._file = folder / "broker.log", folder / "server.properties"
        secure = f",SECURE://127.0.0.1:{secure_port}" if secure_port else ""
        settings = {
            "process.roles": "broker,controller",
            "node.id": 1,
            "controller.quorum.bootstrap.servers": f"127.0.0.1:{controller}",
            "listeners": f"CLIENT://{self.address},CONTROLLER://127.0.0.1:{controller}{secure}",
            "listener.security.protocol.map": "CLIENT:PLAINTEXT,CONTROLLER:PLAINTEXT,SECURE:SASL_SSL",
            "inter.broker.listener.name": "CLIENT",
            "controller.listener.names": "CONTROLLER",
            "log.dirs": folder / "data",
            "offsets.topic.replication.factor": 1,
            "offsets.topic.num.partitions": 1,
            "transaction.state.log.replication.factor": 1,
            "transaction.state.log.num.partitions": 1,
            "transaction.state.log.min.isr": 1,
            "group.initial.rebalance.delay.ms": 0,
            "group.min.session.timeout.ms": 1000,
            "broker.session.timeout.ms": 3000,
            "broker.heartbeat.interval.ms": 500,
            "log.cleaner.dedupe.buffer.size": 8 << 20,
            **(properties or {}),
        }
        self._file.write_text("".join(f"{key}={value}\n" for key, value in settings.items()))
        storage = ["format", "--standalone", "-t", "dm9sc3RyZWFtLWJyb2tlcg", "-c", self._file, *format_options]
        subprocess.run(java("kafka.tools.StorageTool", *storage), check=True, stdout=subprocess.DEVNULL)

    def start(self):
        if listening(self.port):
            raise RuntimeError(f"port {self.port} is in use; choose another")
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(java("kafka.Kafka", self._file), stdout=log, stderr=log)
        deadline = time.monotonic() + 90
        while not listening(self.port):
            if self.process.poll() is not None or time.monotonic() > deadline:
                self.kill()
                raise RuntimeError(f"Kafka did not start:\n{self.log.read_text()[-3000:]}")
            time.sleep(0.1)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()


if __name__ == "__main__":
    if missing_tools():
        sys.exit(f"The broker needs Java 17 and Maven; not found: {', '.join(missing_tools())}.")
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: sys.exit(0))
    try:
        with tempfile.TemporaryDirectory() as scratch, Broker(Path(scratch), int(sys.argv[1])) as broker:
            print(f"Apache Kafka is listening on {broker.address}. Ctrl-C stops it and drops its data.", flush=True)
            broker.process.wait()
            sys.exit(f"Kafka stopped:\n{broker.log.read_text()[-3000:]}")
    except RuntimeError as error:
        sys.exit(str(error))
