"""The forms for an organization's limits and for a report's period."""

import re
from decimal import Decimal
from typing import Any

from django import forms
from django.conf import settings

from tasks.core.ledger.periods import Period
from tasks.usage.reports import BREAKDOWNS

GROUPED = re.compile(r"[1-9]\d{0,2}(,\d{3})+(\.\d*)?")


class DollarsField(forms.DecimalField):
    """Takes an amount as people write it: $1,500 or 1 500.00 USD."""

    widget = forms.TextInput(attrs={"inputmode": "decimal", "autocomplete": "off"})
    default_error_messages = {"invalid": "Enter an amount in dollars, such as 250 or 12.50."}

    def to_python(self, value: Any) -> Any:
        text = re.sub(r"\s|US\$|USD|\$", "", str(value or ""), flags=re.IGNORECASE)
        return super().to_python(text.replace(",", "") if GROUPED.fullmatch(text) else text)

    def prepare_value(self, value: Any) -> Any:
        return f"{value.normalize():f}" if isinstance(value, Decimal) else value


class LimitsForm(forms.Form):
    budget = DollarsField(
        label="Monthly budget, in US dollars",
        required=False,
        help_text="Warns at 80 %. At 100 % it stops turns and holds messages. Empty for no budget.",
    )
    turn_minutes = forms.IntegerField(
        label="Time limit of a turn, in minutes",
        required=False,
        help_text="Waiting for an answer does not count. 0 for no limit.",
    )
    input_price = DollarsField(
        label="Dollars for a million input tokens", help_text="Cached ones count a tenth."
    )
    output_price = DollarsField(label="Dollars for a million output tokens")

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.fields["turn_minutes"].widget.attrs["placeholder"] = settings.FOUNDRY_TURN_MINUTES


class ReportForm(forms.Form):
    since = forms.DateField(label="From", required=False, widget=forms.DateInput({"type": "date"}))
    until = forms.DateField(label="To", required=False, widget=forms.DateInput({"type": "date"}))
    by = forms.ChoiceField(choices=[(name, name) for name in (*BREAKDOWNS, "turn")], required=False)

    def clean(self) -> dict[str, Any]:
        data = self.cleaned_data
        return {**data, "period": Period.between(data.get("since"), data.get("until"))}
