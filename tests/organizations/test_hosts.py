"""Addresses are only ever values here: nothing connects to them, and no name is looked up."""

from ipaddress import ip_address

import pytest
from django.core.exceptions import PermissionDenied, ValidationError

from organizations.hosts import is_public, require_permitted_host
from users.models import User

MEMBER, ADMINISTRATOR = User(), User(is_admin=True)

PRIVATE = """
    127.0.0.1 127.8.9.1 0.0.0.0 10.0.0.1 172.16.0.1 192.168.1.1 169.254.0.1 100.64.0.1 224.0.0.1
    :: ::1 fe80::1 fd00::1 fec0::1 ff02::1 ::ffff:10.0.0.1 ::10.0.0.1 64:ff9b::a00:1 2002:a00:1::
""".split()  # noqa: SIM905


@pytest.mark.parametrize("address", PRIVATE)
def test_address_is_not_public(address):
    assert not is_public(ip_address(address))


@pytest.mark.parametrize("address", ["140.82.121.4", "2606:4700::1", "64:ff9b::8c52:7904"])
def test_address_is_public(address):
    assert is_public(ip_address(address))


@pytest.mark.parametrize(
    "host", ["localhost", "intranet.example.com", "mixed.example.com", "127.1", "2130706433", "::1"]
)
def test_private_host_is_for_server_administrators_only(host):
    require_permitted_host(host, by=ADMINISTRATOR)
    with pytest.raises(PermissionDenied, match="private network"):
        require_permitted_host(host, by=MEMBER)


@pytest.mark.parametrize("entry", ["intranet.example.com", "10.1.2.3", "10.0.0.0/8"])
def test_setting_allows_just_what_it_names(settings, entry):
    settings.FOUNDRY_ALLOWED_PRIVATE_HOSTS = [entry, "fd00::/8"]
    require_permitted_host("intranet.example.com", by=MEMBER)
    with pytest.raises(PermissionDenied):
        require_permitted_host("mixed.example.com", by=MEMBER)


def test_unknown_host_is_not_taken_for_a_public_one():
    with pytest.raises(ValidationError, match="not found"):
        require_permitted_host("unknown.example.com", by=MEMBER)
