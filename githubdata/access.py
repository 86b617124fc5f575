from django.shortcuts import get_object_or_404

from githubdata.models import Installation
from organizations.access import access_organization
from users.models import User


def access_installation(user: User, slug: str, installation_id: int) -> Installation:
    return get_object_or_404(access_organization(user, slug).installations, pk=installation_id)
