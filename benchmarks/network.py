"""`NETWORK=listed make bench` runs the benchmarks of turns in sandboxes under that network."""

import os

from tests.support.site import Site


def choose_network(site: Site) -> None:
    ceiling = {"ceiling": os.environ.get("NETWORK", "open")}
    site.api("PATCH", f"/orgs/{site.slug}/network", ceiling, site.owner.token)
