"""When sandboxes are measured and which is stopped, on a file system that is only numbers."""

import pytest

from foundry.core.reserve import MEGABYTE
from sandboxes.disk_gauge import Gauge
from sandboxes.models import Sandbox


class Numbers:
    name, shortest_pause = "The disk", 0.25

    def __init__(self, megabytes):
        self.total, self.sizes, self.walks = megabytes, {"a": 0, "b": 0, "other": 0}, 0
        self.sandboxes = [Sandbox(provider_id=name) for name in "ab"]
        self.gauge = Gauge(self)

    def free(self):
        return (self.total - sum(self.sizes.values())) * MEGABYTE

    def used_by(self, provider_id):
        self.walks += 1
        return self.sizes[provider_id] * MEGABYTE

    def write(self, **megabytes):
        """Return the sandboxes that must stop after these writes."""
        for name, size in megabytes.items():
            self.sizes[name] += size
        self.gauge.read()
        found = self.gauge.measure(self.sandboxes) if self.gauge.is_due(self.sandboxes) else []
        return [each.sandbox.provider_id for each in found]


@pytest.fixture(autouse=True)
def limits(settings):
    settings.FOUNDRY_SANDBOX_DISK_MB, settings.FOUNDRY_DISK_RESERVE_MB = 10_000, 1_000


def test_nothing_is_walked_until_a_tenth_of_the_limit_is_written():
    disk = Numbers(100_000)
    for _ in range(9):
        disk.write(a=100)
    assert disk.walks == 0
    disk.write(a=100)
    assert disk.walks == 2


def test_deleting_elsewhere_does_not_hide_a_sandbox_over_its_limit():
    disk = Numbers(100_000)
    assert disk.write(a=9_900, other=5_000) == disk.write(other=-5_000) == []
    assert disk.write(a=1_000) == ["a"]


def test_zero_turns_both_off(settings):
    settings.FOUNDRY_SANDBOX_DISK_MB = settings.FOUNDRY_DISK_RESERVE_MB = 0
    disk = Numbers(100_000)
    assert (disk.write(a=100_000), disk.walks) == ([], 0)


def test_the_reserve_stops_the_sandbox_that_grows_and_not_the_largest():
    disk = Numbers(9_000)
    assert disk.write(a=7_000) == []
    assert disk.write(a=20, b=1_100) == ["b"]
    assert disk.write(a=5) == []


def test_no_sandbox_is_blamed_for_what_another_program_wrote():
    disk = Numbers(9_000)
    assert disk.write(a=500, other=8_000) == []


def test_slow_growth_within_the_reserve_adds_up():
    disk = Numbers(900)
    assert [disk.write(b=6) for _ in range(4)] == [[], [], [], ["b"]]


def test_a_sandbox_that_wakes_within_the_reserve_is_not_blamed_for_its_size():
    disk = Numbers(5_000)
    disk.sizes["a"] = 4_500
    disk.gauge.resume()
    assert disk.write(a=10) == disk.write(a=-3_000) == []
    assert disk.write(a=3_000) == ["a"]
