from contextlib import ExitStack

import pytest

from tests.support.served import ServedDesk
from volstream.config.endpoints import HttpSettings
from volstream.connectors.http.server import bind, serving
from volstream.connectors.runtime.status import StatusRegistry


@pytest.fixture
def serve():
    """Gives a ServedDesk with its `url`, and a `stop` that ends its server."""
    with ExitStack() as stack:

        def start(http=None, universes=("u",), **settings):
            registry = StatusRegistry(universes)
            registry.trouble = None
            desk = ServedDesk(registry, **settings)
            desk.url = stack.enter_context(serving(bind("127.0.0.1:0"), registry, HttpSettings(**http or {})))
            desk.stop = stack.close
            return desk

        yield start
