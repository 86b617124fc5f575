"""Foundry guesses which variables are secrets, and a person corrects it."""

import pytest
from django.urls import reverse

from auditlog.models import AuditEntry
from tasks.core.recipes import recipe_of
from tasks.core.secrecy import guess_secret
from tasks.environment.variables import read_dotenv
from tests.tasks.environment.test_settings import post
from users.actions.tokens import create_api_token

SECRETS = """
DB_PASSWORD=sesame
PGPASS=1234
DB_CONNECTION=root:sesame@tcp(db:3306)/app
ORACLE_CONNECTION=scott/tiger@db/orcl
REDIS_ADDRESS=:sesame@cache
REACT_APP_DB_PASS=sesame
stripe_key=abc
SECRET_KEY_BASE=development
DATABASE_URL=postgres://app:pw@localhost/app
CACHE_HOST=redis://:pw@cache
STORAGE=Endpoint=x;AccountKey=abcd
SENTRY=https://3f9a1c7e5b2d4806a1f3@errors.example/1
HOOK=https://chat.example/services/T01/B02/xK9mQ2vLp8RtW4nZ
DJANGO_ADMIN_PATH=aB3dE9fGh2JkL7mN/
ONE=ghp_abcdefghij
NEXT_PUBLIC_ONE=sk_live_abcdefghij
NEXT_PUBLIC_SECRET=sesame
VITE_API_KEY=sesame
TWO=hunter2-hunter2
THREE=0b1e6c1a-52f4-4c1e-9d55-1c2f3a4b5c6d
PEM="-----BEGIN PRIVATE KEY-----"
"""
HARMLESS = """
STAGE=development
USE_AUTH=true
SERVER=localhost
REDIS_PASSWORD=null
APP_KEY=
WORKERS=4
TOKEN_TTL=3600
MAX_TOKENS=4096
APP_NAME=InventoryManagement
REDIS_URL=redis://127.0.0.1:6379/0
SITE=https://app.example
AWS_REGION=us-east-1
ANTHROPIC_MODEL=claude-sonnet-4-5
NEXT_PUBLIC_MAP_KEY=xK9mQ2vLp8RtW4nZ
DATA_DIR=/srv/3f9a1c7e5b2d4806a1f3/data
"""
UNCLEAR = "GREETING=swordfish\nKEYBOARD=dvorak\nCONTACT=me2@app.example\nSECRET_NAME=sesame"


@pytest.mark.parametrize(
    ("text", "verdict"), [(SECRETS, True), (HARMLESS, False), (UNCLEAR, None)], ids=range(3)
)
def test_the_guess_goes_by_name_and_by_value(text, verdict):
    wrong = [each for each in read_dotenv(text).items() if guess_secret(*each) is not verdict]
    assert wrong == []


@pytest.fixture
def call(client, owner, repository, set_isolation):
    set_isolation(True)

    def call(method, path="", by=owner, **body):
        headers = {"Authorization": f"Bearer {create_api_token(by, 'Test', by=by)}"}
        url = f"/api/v1/repos/{repository.pk}/variables{path}"
        return getattr(client, method)(url, body, "application/json", headers=headers)

    return call


def plain(answer):
    return {each["name"] for each in answer.json()["variables"] if each["value"] is not None}


@pytest.mark.parametrize(
    ("choice", "shown"),
    [
        ({"secret": True}, set()),
        ({}, {"STAGE"}),
        ({"secret": "guess"}, {"STAGE", "WORD"}),
        ({"secret": False}, {"STAGE", "WORD", "TOKEN"}),
    ],
)
def test_a_call_says_how_to_choose(call, choice, shown):
    answer = call("post", dotenv="STAGE=development\nWORD=swordfish\nTOKEN=sesame", **choice)
    assert plain(answer) == shown


def test_a_call_that_does_not_say_shows_only_a_file_s_everyday_words(call):
    answer = call("post", variables={"STAGE": "development"}, dotenv="APP_NAME=Shop\nDEBUG=true")
    assert plain(answer) == {"DEBUG"}


def test_a_value_that_takes_in_a_secret_is_a_secret(call):
    text = "PIN=12\nA_NAME=${PIN}\nB_NAME=${A_NAME}\nTOKEN=sesame\nC_NAME=open sesame\nD_NAME=x"
    assert plain(call("post", dotenv=text, secret="guess")) == {"D_NAME"}
    answer = call("post", dotenv="TOKEN=${TOKEN}\nE=$TOKEN\nPIN=3\nF=${PIN}", secret=False)
    assert plain(answer) == {"D_NAME", "PIN", "F"}
    assert answer.json()["notes"][-1] == "E, TOKEN: Made secret, for taking in a secret."
    assert "sesame" not in f"{answer.text} {list(AuditEntry.objects.values())}"


def test_a_correction_is_audited_and_outlasts_the_same_paste(call, teammate):
    text = "DB_PASSWORD=sesame\nWORD=swordfish\nMENU=grilled swordfish"
    call("post", dotenv=text, secret="guess")
    assert call("patch", "/DB_PASSWORD", by=teammate, secret=False).status_code == 403
    call("patch", "/DB_PASSWORD", secret=False)
    assert plain(call("patch", "/WORD", secret=True)) == {"DB_PASSWORD"}
    entries = AuditEntry.objects.filter(action__startswith="variables.").order_by("id")
    assert [str(entry.sentence) for entry in entries][1:] == [
        "revealed the secret DB_PASSWORD in app",
        "made MENU, WORD secret in app",
    ]
    assert "MENU holds the secret WORD" in call("patch", "/MENU", secret=False).text
    assert plain(call("post", dotenv=text, secret="guess")) == {"DB_PASSWORD"}
    assert plain(call("post", dotenv="DB_PASSWORD=another", secret="guess")) == set()


def test_the_page_guesses_says_what_it_kept_and_takes_a_correction(client, owner, repository):
    client.force_login(owner)
    text = "ANTHROPIC_API_KEY=open$esame\nSTAGE=development"
    answer = post(client, "set_variables", repository, dotenv=text)
    assert "ANTHROPIC_API_KEY: A $ was kept" in answer.text
    assert "esame" not in answer.text
    assert recipe_of(repository).surroundings.secrets == {"ANTHROPIC_API_KEY": "open$esame"}
    for name, secret in [("ANTHROPIC_API_KEY", "false"), ("STAGE", "true")]:
        client.post(reverse("mark_variable", args=[repository.pk, name]), {"secret": secret})
    assert recipe_of(repository).surroundings.secrets == {"STAGE": "development"}
