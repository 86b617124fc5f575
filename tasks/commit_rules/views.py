"""A repository's page of commit rules."""

from uuid import UUID

from django.contrib import messages
from django.forms import model_to_dict
from django.http import HttpResponse
from django.shortcuts import redirect, render
from django.views.decorators.http import require_GET, require_http_methods

from foundry.core.errors import USER_ERRORS, explain
from organizations.access import access_repository
from sandboxes.isolation import isolation
from tasks.commit_rules.actions import configure_commit_rules
from tasks.commit_rules.forms import CommitRulesForm
from tasks.core.access import may_configure
from tasks.core.selectors import rules_of
from tasks.creation.branch_patterns import example_of
from tasks.creation.branches import usable_pattern
from users.http import AuthenticatedRequest, posted, refusals_on, status_for


@require_http_methods(["GET", "POST"])
def commit_rules(request: AuthenticatedRequest, repository_id: UUID) -> HttpResponse:
    user = request.user
    repository = access_repository(user, repository_id)
    rules, editable = rules_of(repository), may_configure(user, repository)
    form = CommitRulesForm(posted(request), initial=model_to_dict(rules), editable=editable)
    if form.is_valid():
        # Whoever may save can only have got the pattern wrong.
        with refusals_on(form, "branch_pattern" if editable else None):
            configure_commit_rules(repository, **form.cleaned_data, by=user)
            messages.success(request, "Commit rules saved")
            return redirect("commit_rules", repository.pk)
    context = {
        "organization": repository.organization,
        "repository": repository,
        "form": form,
        "editable": editable,
        "example": example_of(rules.branch_pattern, by=user),
        "isolation": isolation(),
    }
    return render(request, "commits/rules.html", context, status=status_for(form))


@require_GET
def branch_example(request: AuthenticatedRequest, repository_id: UUID) -> HttpResponse:
    """What the pattern that is being typed would give."""
    repository = access_repository(request.user, repository_id)
    try:
        pattern = usable_pattern(repository, request.GET.get("branch_pattern", ""))
        context = {"example": example_of(pattern, by=request.user)}
    except USER_ERRORS as refusal:
        context = {"fault": explain(refusal)}
    return render(request, "commits/branch_example.html", context)
