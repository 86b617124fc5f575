import pytest
from django.core.exceptions import ValidationError

from foundry.core.secrets import seal, unseal


def test_a_sealed_secret_shows_nothing_not_even_that_it_equals_another():
    first, second = seal("tökén-for-tests"), seal("tökén-for-tests")
    assert "for-tests" not in first != second
    assert unseal(first) == unseal(second) == "tökén-for-tests"


def test_no_secret_stays_empty():
    assert seal("") == unseal("") == ""


def test_a_changed_secret_key_is_named_as_the_cause(settings):
    sealed = seal("token-for-tests")
    settings.SECRET_KEY = "another key"
    with pytest.raises(ValidationError, match="secret key has changed"):
        unseal(sealed)
