"""Asking whether this login may use a group or a transactional id, without using either.

A broker judges the rights to a request first. So these two, from a member and a producer that do not exist, show the
rights and do nothing. They need no coordinator, the search for which would make a new cluster's own topics.
"""

from importlib import import_module
from typing import Any

from .admin import send
from .python_calls import errors

_consumer_protocol: Any = import_module("kafka.protocol.consumer")  # untyped
_producer_protocol: Any = import_module("kafka.protocol.producer")

_NOBODYS_ID = 2**62


def may_read_group(client: Any, group: str) -> bool:
    request = _consumer_protocol.HeartbeatRequest(group_id=group, generation_id=0, member_id="volstream-check")
    return send(client, request).error_code != errors.GroupAuthorizationFailedError.errno


def may_write_transactions(client: Any, transactional_id: str) -> bool:
    request = _producer_protocol.AddOffsetsToTxnRequest(
        transactional_id=transactional_id,
        producer_id=_NOBODYS_ID,
        producer_epoch=0,
        group_id=transactional_id,
        max_version=3,
    )
    return send(client, request).error_code != errors.TransactionalIdAuthorizationFailedError.errno
