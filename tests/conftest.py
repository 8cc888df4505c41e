import os
from pathlib import Path

import pytest
from hypothesis import settings

from tests.support.broker import Broker, missing_tools

pytest.register_assert_rewrite("tests.support.stack")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("VOLSTREAM_NO_SKIPS"):
        report.outcome, report.longrepr = "failed", f"a skip is a failure here: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def data():
    folder = os.environ.get("VOLSTREAM_REFERENCE_DATA")
    if not folder:
        pytest.skip("needs other people's data, which is not shipped; set VOLSTREAM_REFERENCE_DATA to its folder")
    return Path(folder)


@pytest.fixture(scope="session")
def java():
    if missing_tools():
        pytest.skip(f"needs a real Kafka, and so Java 17 and Maven; not found: {', '.join(missing_tools())}")


@pytest.fixture(scope="session")
def kafka(request, tmp_path_factory):
    """A broker's address: VOLSTREAM_TEST_BROKER, or one that is started for the tests."""
    if address := os.environ.get("VOLSTREAM_TEST_BROKER"):
        yield address
        return
    request.getfixturevalue("java")
    with Broker(tmp_path_factory.mktemp("kafka")) as broker:
        yield broker.address


@pytest.fixture
def deploy(request, tmp_path):
    from tests.support.stack import Site

    def make(universes, address=None, **options):
        site = Site(tmp_path, address or request.getfixturevalue("kafka"), universes, **options)
        request.addfinalizer(site.close)
        request.addfinalizer(lambda: print(*(worker.log[-1500:] for worker in site.workers)))
        return site

    return make
