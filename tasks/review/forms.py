"""Validates what the review pane sends: file versions, edits, marks and comments."""

from typing import Any

from django import forms
from django.core.exceptions import ValidationError
from django.http import QueryDict

from foundry.core.text import shorten, storable
from tasks import git
from tasks.review.blobs import IMAGE_TYPES

LONGEST_PATH = 8_192
LONGEST_COMMENT = 10_000
LONGEST_QUOTE = 4_000
MOST_EXPANDED = 5_000
LAST_LINE = 999_999_999


def path_field() -> forms.CharField:
    return forms.CharField(max_length=LONGEST_PATH, strip=False)


def blob_field(*, required: bool = False) -> forms.RegexField:
    return forms.RegexField(r"\A([0-9a-f]{40}|[0-9a-f]{64})\Z", required=required)


def mode_field() -> forms.RegexField:
    return forms.RegexField(r"\A[0-7]{6}\Z", required=False)


class DiffForm(forms.Form):
    path = path_field()
    old_path = path_field()
    old_blob = blob_field()
    new_blob = blob_field()
    old_mode = mode_field()
    new_mode = mode_field()
    binary = forms.BooleanField(required=False)
    show = forms.RegexField(r"\A([0-9]{1,9}-[0-9]{1,9}(,|\Z))+\Z", required=False)

    def clean_show(self) -> list[range]:
        pairs = (pair.split("-") for pair in self.cleaned_data["show"].split(",") if pair)
        shown = [range(int(start), int(stop)) for start, stop in pairs]
        if sum(map(len, shown)) > MOST_EXPANDED:
            raise ValidationError(
                f"A diff expands by at most {MOST_EXPANDED:,} lines. Open the file to read more."
            )
        return shown


def change_in(cleaned: dict[str, Any]) -> git.FileChange:
    """Build a `FileChange` from a `DiffForm`. Fields that a diff does not need get placeholders."""
    known = {name: value for name, value in cleaned.items() if name != "show"}
    return git.FileChange(status="modified", additions=0, deletions=0, generated=False, **known)


class ContentForm(forms.Form):
    path = path_field()
    blob = blob_field(required=True)
    mode = mode_field()


class ImageForm(forms.Form):
    blob = blob_field(required=True)
    format = forms.ChoiceField(choices=list(IMAGE_TYPES.items()))


class PathForm(forms.Form):
    path = path_field()


class EditForm(PathForm):
    blob = blob_field(required=True)


class ViewedForm(PathForm):
    viewed = forms.BooleanField(required=False)
    change = forms.RegexField(r"\A[0-9a-f]{64}\Z")


class CommentForm(forms.Form):
    path = path_field()
    blob = blob_field()
    as_diff = forms.BooleanField(required=False)
    side = forms.ChoiceField(choices=[("old", "old"), ("new", "new")])
    start = forms.IntegerField(min_value=1, max_value=LAST_LINE)
    end = forms.IntegerField(min_value=1, max_value=LAST_LINE)
    quote = forms.CharField(required=False, strip=False)
    text = forms.CharField(
        max_length=LONGEST_COMMENT,
        error_messages={
            "required": "Write a comment first.",
            "max_length": f"A comment takes at most {LONGEST_COMMENT:,} characters.",
        },
    )

    def clean_quote(self) -> str:
        return shorten(_plain(self.cleaned_data["quote"]), LONGEST_QUOTE)

    def clean_text(self) -> str:
        return _plain(self.cleaned_data["text"])


def _plain(text: str) -> str:
    return storable(text).replace("\r\n", "\n")


def cleaned(form_class: type[forms.Form], data: QueryDict) -> dict[str, Any]:
    """Return the form's values, or raise its first error.

    The error names its field, except for `text` and `show`, which users fill in themselves.
    """
    form = form_class(data)
    for name, errors in form.errors.items():
        raise ValidationError(
            f"{errors[0]}" if name in ("text", "show") else f"{name}: {errors[0]}"
        )
    return form.cleaned_data
