from django.contrib.auth.decorators import login_not_required
from django.http import HttpRequest, HttpResponse
from django.views.decorators.csrf import csrf_exempt
from django.views.decorators.http import require_POST

from foundry.core.errors import USER_ERRORS, explain, status_of
from githubdata import config
from githubdata.webhooks import receiving

LARGEST_BODY = 25 * 1024 * 1024  # GitHub's own limit.


@login_not_required
@csrf_exempt
@require_POST
def webhook(request: HttpRequest) -> HttpResponse:
    if not (app := config.app()):
        return _answer("This server has no GitHub App.", 404)
    # Not `request.body`, whose limit is meant for forms and is a tenth of GitHub's.
    body, headers = request.read(LARGEST_BODY + 1), request.headers
    if len(body) > LARGEST_BODY:
        return _refuse("A delivery may be 25 MB at most.", 413)
    try:
        receiving.verify(body, headers.get("X-Hub-Signature-256", ""), app.webhook_secret)
        delivery, event = headers.get("X-GitHub-Delivery", ""), headers.get("X-GitHub-Event", "")
        receiving.receive(delivery, event, receiving.parse(body))
    except USER_ERRORS as refusal:
        return _refuse(explain(refusal), status_of(refusal))
    return _answer("Received.", 202)


def _refuse(reason: str, status: int) -> HttpResponse:
    receiving.note_refusal(reason)
    return _answer(reason, status)


def _answer(text: str, status: int) -> HttpResponse:
    return HttpResponse(text, content_type="text/plain; charset=utf-8", status=status)
