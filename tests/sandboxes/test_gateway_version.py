from sandboxes.providers import gateways


def test_version_changes_with_the_library_and_with_the_judging_of_addresses(monkeypatch, tmp_path):
    compute = gateways.gateway_version.__wrapped__
    versions = {compute()}
    monkeypatch.setattr(gateways, "version", lambda name: "0.0")
    versions.add(compute())
    (other := tmp_path / "addresses.py").touch()
    monkeypatch.setattr(gateways.addresses, "__file__", str(other))
    assert len(versions | {compute()}) == 3
