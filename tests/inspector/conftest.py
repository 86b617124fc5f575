import pytest
from django.test import Client

from auditlog.models import AuditEntry
from users.actions.tokens import create_api_token


class Inspecting:
    """Someone with both a session and a token. Paths are those below /admin/ and /inspector/."""

    def __init__(self, user):
        self.browser = Client()
        self.browser.force_login(user)
        token = create_api_token(user, "Test", by=user)
        self.script = Client(enforce_csrf_checks=True, headers={"Authorization": f"Bearer {token}"})

    def page(self, path):
        response = self.browser.get(f"/admin/{path}")
        assert response.status_code == 200, path
        return response.text

    def json(self, path):
        response = self.script.get(f"/inspector/{path}")
        assert response.status_code == 200, response.text
        return response.json()

    def post(self, path, body=""):
        return self.script.post(f"/inspector/{path}", body, content_type="application/json")


@pytest.fixture
def admin(owner):
    return Inspecting(owner)


def last_entry():
    entry = AuditEntry.objects.latest("pk")
    return f"{entry.actor} {entry.sentence}"
