import pytest

from tests import browser as browsers


@pytest.fixture(scope="module")
def browser():
    with browsers.chromium() as found:
        if found is None:
            pytest.skip(browsers.NO_CHROMIUM)
        yield found
