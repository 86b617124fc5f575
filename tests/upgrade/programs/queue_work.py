"""Run by a release while its server is down: takes requests, whose jobs then stay queued.

It also writes the few rows that the stand-in for GitHub cannot bring about in a short story.
"""

import io
import json
import sys
from urllib.parse import urlsplit

import django
from django.apps import apps
from django.conf import settings
from django.core.management import call_command
from django.test import Client
from django.utils.module_loading import import_string


def post(request):
    client = Client(headers={"Host": urlsplit(settings.FOUNDRY_URL).netloc})
    response = client.post(content_type="application/json", **request)
    assert response.status_code < 300, (request["path"], response.status_code, response.content)
    return response.json() if "json" in response.get("Content-Type", "") else None


def store_the_app():
    """GitHub gives no webhook to an App that is created from a server on loopback."""
    seal = import_string("foundry.core.secrets.seal")
    apps.get_model("githubdata.App").objects.create(
        github_id=settings.FOUNDRY_GITHUB_APP_ID,
        slug="foundry",
        client_id=settings.FOUNDRY_GITHUB_APP_CLIENT_ID,
        sealed_client_secret=seal(settings.FOUNDRY_GITHUB_APP_CLIENT_SECRET),
        sealed_private_key=seal(settings.FOUNDRY_GITHUB_APP_PRIVATE_KEY),
        sealed_webhook_secret=seal(settings.FOUNDRY_GITHUB_APP_WEBHOOK_SECRET),
    )


def interrupt_a_sync():
    """As after the first page of each of its two listings."""
    repository = apps.get_model("githubdata.GithubRepository").objects.get()
    pulls = f"{settings.FOUNDRY_GITHUB_API_URL}{repository.path}/pulls"
    repository.cursor = {
        "open": f"{pulls}?state=open&per_page=100&page=2",
        "may_have_gaps": True,
        "changes": {
            "newest": repository.caught_up_to.isoformat(),
            "etag": 'W/"0f343b0931126a20f133d67c2b018a3b"',
            "next": f"{pulls}?state=all&sort=updated&direction=desc&per_page=30&page=2",
        },
    }
    repository.listed_at = None
    repository.save()


def note_a_comment_for_the_next_round():
    """Automatic fixing holds one for ten seconds only."""
    follow_up = apps.get_model("tasks.FollowUp").objects.exclude(sent_comments=[]).get()
    unsent = apps.get_model("githubdata.Comment").objects.exclude(pk__in=follow_up.sent_comments)
    follow_up.pending_comments = [unsent.first().pk]
    follow_up.save()


if __name__ == "__main__":
    django.setup()
    given = json.load(sys.stdin)
    made = {name: post(request) for name, request in given["requests"].items()}
    call_command("login_link", given["email"], stdout=(link := io.StringIO()))
    store_the_app()
    interrupt_a_sync()
    note_a_comment_for_the_next_round()
    json.dump(made | {"login_link": link.getvalue().split()[-1]}, sys.stdout)
