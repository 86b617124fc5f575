from organizations.models import Membership
from tasks.inbox.selectors import SWITCHER_LENGTH
from users.actions.inbox import bump

URL = "/o/acme/switcher/"


def test_my_recent_tasks_come_before_the_others(client, summarize, organization, owner, teammate):
    theirs, older = summarize("Theirs"), summarize("Older", hours_ago=1)
    first, last = summarize("First", hours_ago=2), summarize("Last", hours_ago=3)
    for user, task in [(owner, first), (owner, last), (teammate, older)]:
        bump(user.pk, organization.pk, task.pk, "opened")
    assert client.get(URL).context["tasks"] == [last, first, theirs, older]


def test_search_reaches_every_task_of_this_organization_only(client, summarize, outsider):
    old = summarize("Upgrade Django", hours_ago=99, status="archived")
    summarize("Upgrade Django too", of=outsider.organizations.get())
    for _ in range(SWITCHER_LENGTH):
        summarize("Something else")
    assert old not in client.get(URL).context["tasks"]
    assert client.get(URL, {"q": "django up"}).context["tasks"] == [old]


def test_search_finds_pages_and_my_other_organizations(client, owner, outsider):
    def urls(q):
        return [place.url for place in client.get(URL, {"q": q}).context["destinations"]]

    assert urls("MEMB") == ["/o/acme/settings/members/"]
    assert urls("elsewhere") == []
    Membership.objects.create(organization=outsider.organizations.get(), user=owner)
    assert urls("elsewhere") == ["/o/elsewhere/"]


def test_the_last_result_carries_the_search_to_all_repositories(client):
    assert 'href="/o/acme/tasks/?q=a%26b%20%3Ci%3E"' in client.get(URL, {"q": "a&b <i>"}).text
    assert client.get(URL, {"q": "x" * 301}).status_code == 400
