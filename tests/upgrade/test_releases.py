import pytest

from tests.upgrade.releases import install


def test_a_history_without_the_released_commit_is_named_as_the_cause():
    with pytest.raises(pytest.fail.Exception, match=r"lacks the released commit 1+\. In a shallow"):
        install("1" * 40)
