"""The empty responses that the pages' actions return."""

from django.http import HttpResponse


def done() -> HttpResponse:
    """Return an empty response. The action's live update shows the result to everyone."""
    return HttpResponse(status=204)


def go_to(url: str) -> HttpResponse:
    """Make the page navigate to a URL, as js/navigation.js does for a link."""
    return HttpResponse(status=204, headers={"X-Visit": url})
