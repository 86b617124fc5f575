import requests
from django.conf import settings
from django.urls import reverse

from tests.support.site import Task


class Visitor:
    """A person signed in to a site's pages, for the few things that the API does not do."""

    def __init__(self, person):
        self.person, self.http = person, requests.Session()
        self.http.trust_env = False
        self.http.get(person.site.command("login_link", person.email)).raise_for_status()

    def get(self, name, *arguments):
        return self._send("GET", name, arguments)

    def post(self, name, /, *arguments, files=None, **fields):
        headers = {"X-CSRFToken": self.http.cookies[settings.CSRF_COOKIE_NAME]}
        return self._send("POST", name, arguments, data=fields, files=files, headers=headers)

    def start_demo(self):
        site = self.person.site
        task_id = self.post("demo", site.slug).headers["X-Visit"].split("/")[2]
        site.tasks.append(task := Task(self.person, self.person.get(f"/tasks/{task_id}"), None))
        return task

    def _send(self, method, name, arguments, **options):
        url = self.person.site.url + reverse(name, args=arguments)
        response = self.http.request(method, url, timeout=60, **options)
        assert response.ok, f"{method} {url} gave {response.status_code}: {response.text}"
        return response
