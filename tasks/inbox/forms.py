"""The search and filter forms of All Repositories and the switcher."""

from typing import Any

from django import forms
from django.db.models.functions import Lower

from foundry.core.text import one_line
from organizations.access import readable_repositories
from organizations.models import Organization, TaskStatus
from tasks.inbox.selectors import NOT_ARCHIVED
from users.models import User

LONGEST_SEARCH = 300


class SearchField(forms.CharField):
    def to_python(self, value: Any) -> str:
        return one_line(value or "")


class SearchForm(forms.Form):
    q = SearchField(
        required=False,
        max_length=LONGEST_SEARCH,
        error_messages={"max_length": f"A search has at most {LONGEST_SEARCH} characters."},
        widget=forms.SearchInput(
            {
                "aria-label": "Search tasks",
                "placeholder": "Search titles and branches",
                "autocomplete": "off",
                "spellcheck": "false",
            }
        ),
    )


def _choice(label: str, unknown: str) -> forms.ChoiceField:
    return forms.ChoiceField(
        required=False,
        error_messages={"invalid_choice": unknown},
        widget=forms.Select({"aria-label": label}),
    )


class TaskFilterForm(SearchForm):
    repository = _choice("Repository", "This organization has no such repository.")
    status = _choice("Status", "There is no such status.")
    owner = _choice("Owner", "This organization has no such member.")

    def __init__(self, data: Any, user: User, organization: Organization) -> None:
        super().__init__(data)
        readable = readable_repositories(user).filter(organization=organization)
        repositories = readable.order_by(Lower("name")).values_list("pk", "name")
        members = [(each.pk, each.display_name) for each in organization.members.all()]
        choices: dict[str, list[tuple[Any, Any]]] = {
            "repository": [("", "Any repository"), *repositories],
            "status": [("", "Any status"), (NOT_ARCHIVED, "Not archived"), *TaskStatus.choices],
            "owner": [("", "Any owner"), *sorted(members, key=lambda each: each[1].casefold())],
        }
        for name, field in self.fields.items():
            if isinstance(field, forms.ChoiceField):
                field.choices = choices[name]
