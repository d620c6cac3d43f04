import pytest

pytest.register_assert_rewrite("tests.release.filling")

from tests.support.release import RELEASES, installed  # noqa: E402


@pytest.fixture(scope="session", params=RELEASES)
def release(request):
    with installed(request.param) as code:
        yield code
