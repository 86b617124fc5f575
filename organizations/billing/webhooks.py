import json

from django.contrib.auth.decorators import login_not_required
from django.core.exceptions import ValidationError
from django.http import HttpRequest, HttpResponse
from django.views.decorators.csrf import csrf_exempt
from django.views.decorators.http import require_POST

from foundry.core.errors import explain
from organizations.billing.account import is_live
from organizations.billing.client import verify
from organizations.billing.copies import note_other_mode, store
from organizations.billing.plans import is_enabled

LARGEST_BODY = 1024 * 1024


@login_not_required
@csrf_exempt
@require_POST
def webhook(request: HttpRequest) -> HttpResponse:
    if not is_enabled():
        return _answer("This server has no billing.", 404)
    if len(body := request.read(LARGEST_BODY + 1)) > LARGEST_BODY:
        return _answer("An event may be 1 MB at most.", 413)
    try:
        verify(body, request.headers.get("Stripe-Signature", ""))
        event = json.loads(body)
        subject = event["data"]["object"]
        if event.get("livemode", is_live()) != is_live():
            note_other_mode(subject)
            return _answer("Ignored: the server’s key is of the other mode.", 200)
        store({**subject, "deleted": event["type"] == "customer.deleted"}, int(event["created"]))
    except ValidationError as refusal:
        return _answer(explain(refusal), 400)
    except (AttributeError, LookupError, TypeError, ValueError):
        return _answer("That is not a snapshot event of the expected shape.", 400)
    return _answer("Received.", 200)


def _answer(text: str, status: int) -> HttpResponse:
    return HttpResponse(text, content_type="text/plain; charset=utf-8", status=status)
