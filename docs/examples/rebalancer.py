"""A downstream consumer: prints the orders for each set of target weights, and each covariance matrix's size.

python docs/examples/rebalancer.py 127.0.0.1:9092 risk
"""

import json
import sys

from kafka import KafkaConsumer

from volstream.connectors import CovarianceReader

address, prefix = sys.argv[1:]
consumer = KafkaConsumer(
    f"{prefix}.weights",
    f"{prefix}.covariance",
    bootstrap_servers=address,
    isolation_level="read_committed",  # without it, results of an aborted transaction would be read too
    auto_offset_reset="earliest",
)
matrices = CovarianceReader()

for record in consumer:
    if record.topic.endswith(".covariance"):
        if (whole := matrices.add(record.value)) is not None:
            print(whole.as_of, "covariance of", len(whole.symbols), "assets, trace", whole.matrix.trace(), flush=True)
    elif (target := json.loads(record.value))["status"] == "ok" and target["trades"] is not None:
        for symbol, quantity in target["trades"].items():
            if quantity != 0:
                side = "buy" if quantity > 0 else "sell"
                print(target["as_of"], target["portfolio"], side, f"{abs(quantity):.0f}", symbol, flush=True)
