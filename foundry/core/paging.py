"""Keyset paging: a page starts after the previous one's last row, however many were added since."""

from dataclasses import dataclass
from typing import Generic, TypeVar

from django.core import signing
from django.core.exceptions import ValidationError
from django.db.models import Model, Q, QuerySet

PAGE_SIZE = 50

Row = TypeVar("Row", bound=Model)


@dataclass(frozen=True)
class Page(Generic[Row]):
    items: list[Row]
    next: str | None


def paginate(
    rows: QuerySet[Row], *order: str, after: str | None, size: int = PAGE_SIZE
) -> Page[Row]:
    """One page of `rows`. `order` names columns that are never null, and ends in a unique one."""
    # The cursor is signed, so it can only hold values that came from these columns.
    signer = signing.Signer(salt=f"{rows.model._meta.label}:{','.join(order)}")
    if after:
        try:
            rows = rows.filter(_beyond(order, signer.unsign_object(after)))
        except (signing.BadSignature, UnicodeError):
            raise ValidationError("That cursor does not belong to this list.") from None
    items = list(rows.order_by(*order)[: size + 1])
    if len(items) <= size:
        return Page(items, None)
    last = [str(getattr(items[size - 1], column.lstrip("-"))) for column in order]
    return Page(items[:size], signer.sign_object(last))


def _beyond(order: tuple[str, ...], values: list[str]) -> Q:
    beyond, tied = Q(), Q()
    for column, value in zip(order, values, strict=True):
        name = column.lstrip("-")
        beyond |= tied & Q((f"{name}__{'gt' if name == column else 'lt'}", value))
        tied &= Q((name, value))
    return beyond
