from django.http import HttpResponse


def done() -> HttpResponse:
    """The action's own live update shows its effect, to this person as to everyone else."""
    return HttpResponse(status=204)


def go_to(url: str) -> HttpResponse:
    """Have the page show another view, as js/navigation.js does for a link."""
    return HttpResponse(status=204, headers={"X-Visit": url})
