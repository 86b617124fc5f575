"""Names and addresses as values. Nothing here is looked up or dialled."""

from contextlib import suppress
from ipaddress import IPv6Address

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sandboxes.gateway.grants import Grant
from sandboxes.gateway.heads import read_connect
from sandboxes.gateway.hosts import Rule, read_authority, read_host, write_authority
from sandboxes.gateway.policy import DEFAULT, Policy, require_public
from sandboxes.gateway.refusals import Refused

quick = settings(max_examples=150, derandomize=True, deadline=None, database=None)
PARTS = [*"aZ09.:[]%*-_@/ \0\n\t。ßé①", "0x", "127", "xn--", "::", "ffff", "*.", ":80"]
HOSTLIKE = st.lists(st.sampled_from(PARTS), max_size=8).map("".join) | st.text(max_size=12)


def verdict(authority, network="listed", **lists):
    try:
        policy = Policy(Grant("token", network=network, **lists))
        return "may be private" if policy.admit(*read_authority(authority)) else "allowed"
    except Refused as refused:
        return refused.cause


@pytest.mark.parametrize(
    ("host", "spellings"),
    [
        ("pypi.org", ["PyPI.org", "pypi.org.", "pypi。org", "ｐｙｐｉ.org"]),
        ("xn--bcher-kva.test", ["Bücher.test", "XN--BCHER-KVA.test"]),
        ("127.0.0.1", ["127.1", "2130706433", "0x7F.1", "0177.0.0.01", "0x7f000001", "127.0.0.1."]),
        ("127.0.0.1", ["::ffff:127.0.0.1", "[::FFFF:7f00:1]", "①②⑦.0.0.1"]),
        ("::1", ["[::1]", "0:0:0:0:0:0:0:1", "[0::0001]"]),
        ("0.0.0.0", ["0", "0x0"]),
    ],
)
def test_a_host_has_one_spelling(host, spellings):
    assert {read_host(each) for each in spellings} == {host}


def test_what_is_no_host_is_refused():
    for text in [
        *(
            "",
            ".",
            "a..b",
            ".a",
            "a.b..",
            "-a.b",
            "a b",
            "a\0.b",
            "a\r\n",
            "a\t",
            "a\x7f",
            "a\u200b",
        ),
        *("a/b", "a@b", "a#b", "a\\b", "a%2eb", "*.a", "[a.b]", "fe80::1%eth0", "[::1", "::1]"),
        *("256.1.1.1", "1.2.3.4.5", "4294967296", "a.1", "09.1", "a" * 64 + ".b", "a." * 127 + "b"),
    ]:
        with pytest.raises(ValueError, match=r"."):
            read_host(text)


def test_what_is_no_entry_of_a_list_is_refused():
    for text in ["*", "*.", "*a.b", "a.*.b", "*.*.b", "*.10.0.0.1", "a:0", "a:65536", "a:", "a:x"]:
        with pytest.raises(ValueError, match=r"."):
            Rule.read(text)


@pytest.mark.parametrize(
    ("entry", "allowed", "refused"),
    [
        ("A.test.", ["a.test:1", "A.TEST.:443"], ["b.a.test:1", "aa.test:1", "a.test.evil:1"]),
        ("*.a.test", ["b.a.test:1", "c.b.A.test.:1"], ["a.test:1", "ba.test:1", "b.a.test.x:1"]),
        ("*.a.test:8443", ["b.a.test:8443"], ["b.a.test:443", "a.test:8443"]),
        ("8.8.8.8:53", ["0x8080808:53", "[::ffff:8.8.8.8]:53"], ["8.8.8.8:54", "8.8.8.8.a:53"]),
        ("[2606:4700::1]:80", ["[2606:4700:0::1]:80"], ["[2606:4700::1]:81"]),
        ("a.test", ["pypi.org:80", "PyPI.org.:443"], ["pypi.org:22", "evil.pypi.org:443"]),
    ],
)
def test_a_list_matches_whole_labels_and_ports(entry, allowed, refused):
    assert {verdict(each, hosts=[entry]) for each in allowed} == {"allowed"}
    assert {verdict(each, hosts=[entry]) for each in refused} == {"unlisted"}


def test_each_network_admits_what_it_says():
    lists = {"hosts": ["a.test"], "private_hosts": ["own.test:80"]}
    asked = ["a.test:80", "own.test:80", "own.test:81"]
    networks = {
        "listed": ["allowed", "may be private", "unlisted"],
        "public": ["allowed", "may be private", "allowed"],
        **{network: ["off"] * 3 for network in ("off", "open", "of a later version")},
    }
    for network, verdicts in networks.items():
        assert [verdict(each, network, **lists) for each in asked] == verdicts


def test_an_entry_that_cannot_be_read_allows_nothing_and_spoils_no_other():
    hosts = ["10.0.0.0/8", "*", "a.test"]
    assert verdict("a.test:80", hosts=hosts) == "allowed"
    assert verdict("b.test:80", hosts=hosts, private_hosts=["*"]) == "unlisted"


def test_each_default_host_is_spelled_as_it_is_matched():
    assert {read_host(host) for host in DEFAULT} == DEFAULT


def test_only_public_addresses_pass():
    public = ["8.8.8.8", "172.32.0.1", "100.128.0.1", "2606:4700::1", "64:ff9b::808:808"]
    require_public(public, "a.test", 80)
    for address in [
        *("127.9.9.9", "0.0.0.0", "0.1.2.3", "10.0.0.1", "172.31.0.1", "192.168.0.1", "100.64.0.1"),
        *("169.254.1.1", "198.18.0.1", "224.0.0.1", "239.1.1.1", "240.0.0.1", "255.255.255.255"),
        *("::", "::1", "fe80::1", "fe80::1%1", "fd00::1", "fec0::1", "ff02::1", "ff0e::1"),
        *("::10.0.0.1", "::ffff:0:10.0.0.1", "64:ff9b:1::a00:1", "2001:0:808:808::f5ff:fffe"),
    ]:
        with pytest.raises(Refused, match=r"a\.test:80 has a private address"):
            require_public([*public, address], "a.test", 80)


@quick
@given(st.ip_addresses(v=4))
def test_an_address_is_judged_alike_in_every_disguise(address):
    def is_refused(text):
        with suppress(Refused):
            require_public([read_host(text)], text, 80)
            return False
        return True

    number = int(address)
    disguises = [str(number), hex(number), f"0{number:o}", f"::ffff:{address}"]
    disguises += [f"64:ff9b::{address}", str(IPv6Address(0x2002 << 112 | number << 80))]
    assert {is_refused(each) for each in disguises} == {is_refused(str(address))}


@quick
@given(st.sampled_from(["", "*."]), HOSTLIKE | st.sampled_from(PARTS), st.sampled_from(["", ":80"]))
def test_any_entry_is_refused_or_reads_back_as_itself(start, host, port):
    try:
        rule = Rule.read(start + host + port)
    except ValueError:
        return
    assert Rule.read(str(rule)) == rule
    assert set(rule.host) <= set("abcdefghijklmnopqrstuvwxyz0123456789.:-_")


@quick
@given(HOSTLIKE, st.sampled_from(["", ":", ":0", ":443", ":65536"]), st.binary(max_size=3))
def test_any_connect_is_refused_or_names_a_host_and_a_port(host, port, noise):
    target = (host + port).encode(errors="replace")
    for head in (b"CONNECT %s HTTP/1.1\r\n\r\n" % (target + end) for end in (b"", noise)):
        with suppress(Refused):
            found = read_connect(head)
            assert read_authority(write_authority(*found)) == found
            assert 0 < found[1] < 2**16
