from contextlib import ExitStack

import pytest

from tests.support.served import ServedDesk
from volstream.config.settings import Settings
from volstream.connectors.http.server import bind, serving
from volstream.connectors.runtime.status import StatusRegistry


@pytest.fixture
def serve(tmp_path):
    """Gives a ServedDesk with its `url`, a `stop` that ends its server, and `settings` that name an archive."""
    with ExitStack() as stack:

        def start(http=None, universes=("u",), **settings):
            registry = StatusRegistry(universes)
            registry.trouble = None
            desk = ServedDesk(registry, **settings)
            stated = {"universes": {"u": desk.stated}, "archive": {"url": f"sqlite:///{tmp_path}/risk.db"}}
            desk.settings = Settings.model_validate(stated | {"http": http or {}})
            desk.url = stack.enter_context(serving(bind("127.0.0.1:0"), registry, desk.settings.http, desk.settings))
            desk.stop = stack.close
            return desk

        yield start
