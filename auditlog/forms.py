from datetime import date

from django import forms
from django.db.models import QuerySet
from django.http import QueryDict

from auditlog.models import AuditEntry
from auditlog.selectors import recorded_values, require_order
from auditlog.wording import label


class DayInput(forms.DateInput):
    input_type = "date"


class AuditFilterForm(forms.Form):
    """Offers only the values that the log holds, including people who have since left."""

    since = forms.DateField(label="From", required=False, widget=DayInput)
    until = forms.DateField(label="To", required=False, widget=DayInput)

    field_order = ["action", "actor", "since", "until"]

    def __init__(self, data: QueryDict, *, entries: QuerySet[AuditEntry]) -> None:
        super().__init__(data)
        actions = [(name, label(name)) for name in recorded_values(entries, "action")]
        actors = [(email, email) for email in recorded_values(entries, "actor")]
        self.fields["action"] = forms.ChoiceField(
            choices=[("", "Any action"), *actions], required=False
        )
        self.fields["actor"] = forms.ChoiceField(
            label="Person", choices=[("", "Anyone"), *actors], required=False
        )
        self.order_fields(self.field_order)

    def clean_until(self) -> date | None:
        until: date | None = self.cleaned_data["until"]
        require_order(self.cleaned_data.get("since"), until)
        return until
