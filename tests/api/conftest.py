import pytest
from django.test import Client

from tests.organizations.conftest import dns  # noqa: F401
from users.actions.tokens import create_api_token


class Caller:
    """`caller("PATCH", path, name="New")` must succeed, and gives the answer's JSON."""

    def __init__(self, user=None, token=None):
        token = token or create_api_token(user, "Test", by=user)
        self.client = Client(headers={"Authorization": f"Bearer {token}"})

    def __call__(self, method, path, /, **body):
        response = self.send(method, path, **body)
        assert response.status_code < 300, response.text
        return response.json() if response.content else None

    def items(self, path):
        return self("GET", path)["items"]

    def refusal(self, method, path, /, **body):
        response = self.send(method, path, **body)
        return response.status_code, response.json()["detail"]

    def send(self, method, path, /, headers=None, **body):
        options = {} if method == "GET" else {"data": body, "content_type": "application/json"}
        return getattr(self.client, method.lower())(f"/api/v1{path}", headers=headers, **options)


@pytest.fixture
def as_owner(owner):
    return Caller(owner)


@pytest.fixture
def as_teammate(teammate):
    return Caller(teammate)
