"""Three real Apache Kafka brokers on loopback, with replication 3 and two in sync."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from kafka import KafkaAdminClient
from kafka.errors import KafkaError

from tests.support.broker import Broker, free_port
from tests.support.relay import Relay
from tests.support.stack import eventually

NODES = (1, 2, 3)
_GROUP, _TRANSACTION = 0, 1  # kinds of coordinator


class ThreeBrokers:
    """Each is a controller too. The test's own clients use `address`, and workers `relayed_address`."""

    def __init__(self, folder):
        ports = iter(_free_ports(4 * len(NODES)))
        controllers = {node: next(ports) for node in NODES}
        inner_ports = {node: next(ports) for node in NODES}
        direct_ports = {node: next(ports) for node in NODES}
        self.relays = {node: Relay(next(ports), inner_ports[node]) for node in NODES}

        def make(node):
            direct = f"CLIENT://127.0.0.1:{direct_ports[node]}"
            properties = {
                "node.id": node,
                "controller.quorum.bootstrap.servers": None,
                "controller.quorum.voters": ",".join(f"{each}@127.0.0.1:{port}" for each, port in controllers.items()),
                "listeners": f"{direct},RELAYED://127.0.0.1:{inner_ports[node]},CONTROLLER://127.0.0.1:{controllers[node]}",
                "advertised.listeners": f"{direct},RELAYED://127.0.0.1:{self.relays[node].port}",
                "listener.security.protocol.map": "CLIENT:PLAINTEXT,RELAYED:PLAINTEXT,CONTROLLER:PLAINTEXT",
                "default.replication.factor": 3,
                "min.insync.replicas": 2,
                "offsets.topic.replication.factor": 3,
                "offsets.topic.num.partitions": 3,
                "transaction.state.log.replication.factor": 3,
                "transaction.state.log.num.partitions": 3,
                "transaction.state.log.min.isr": 2,
                "leader.imbalance.check.interval.seconds": 10,
            }
            (folder / str(node)).mkdir()
            return Broker(folder / str(node), direct_ports[node], properties=properties)

        with ThreadPoolExecutor() as pool:
            self.brokers = dict(zip(NODES, pool.map(make, NODES), strict=True))
        self.address = ",".join(broker.address for broker in self.brokers.values())
        self.relayed_address = ",".join(f"127.0.0.1:{relay.port}" for relay in self.relays.values())

    def __enter__(self):
        for broker in self.brokers.values():
            broker.launch()
        try:
            for broker in self.brokers.values():
                broker.await_start()
            eventually(self.is_whole)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        for node in NODES:
            self.brokers[node].kill()
            self.relays[node].close()

    def is_whole(self):
        """Whether every broker serves, and every replica is in sync."""

        def question(admin):
            serving = [each for each in admin.describe_cluster()["brokers"] if not each.get("is_fenced")]
            partitions = [each for topic in admin.describe_topics() for each in topic["partitions"]]
            in_sync = all(len(each["isr_nodes"]) == len(each["replica_nodes"]) for each in partitions)
            return len(serving) == len(NODES) and in_sync

        return self._ask(question)

    def leader(self, topic):
        def question(admin):
            return max(admin.describe_topics([topic])[0]["partitions"][0]["leader_id"], 0)

        return eventually(lambda: self._ask(question))

    def group_coordinator(self, group):
        return self._coordinator(group, _GROUP)

    def transaction_coordinator(self, transactional_id):
        return self._coordinator(transactional_id, _TRANSACTION)

    def restart_in_turn(self):
        """A rolling restart, as an operator does it."""
        for broker in self.brokers.values():
            broker.stop()
            broker.start()
            eventually(self.is_whole, pause=0.5)

    def _coordinator(self, key, kind):
        return eventually(lambda: self._ask(lambda admin: admin._manager.run(admin._find_coordinator_id, key, kind)))

    def _ask(self, question):
        """None if it fails. A new client remembers nothing."""
        with suppress(KafkaError), KafkaAdminClient(bootstrap_servers=self.address, request_timeout_ms=5000) as admin:
            return question(admin)


def _free_ports(count):
    ports = set()
    while len(ports) < count:
        ports.add(free_port())
    return ports
