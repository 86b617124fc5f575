from io import BytesIO

import pytest

from foundry.core.sealed_files import Unsealable, seal_pieces, unseal_pieces

PIECES = [b"one", b"", b"two"]


def opened(records):
    return b"".join(unseal_pieces(BytesIO(b"".join(records))))


def test_a_sealed_file_opens_and_shows_nothing():
    assert opened(records := list(seal_pieces(PIECES))) == b"onetwo"
    assert b"two" not in b"".join(records)


def test_a_file_that_is_cut_anywhere_or_reordered_or_under_another_key_is_refused(settings):
    magic, one, two, end = seal_pieces(PIECES)
    whole = magic + one + two + end
    harmed = [[whole[:length]] for length in range(len(whole))]
    for records in [*harmed, [magic, two, one, end], [magic, one, end]]:
        with pytest.raises(Unsealable):
            opened(records)
    settings.SECRET_KEY = "another"
    with pytest.raises(Unsealable):
        opened([whole])
