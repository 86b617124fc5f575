from githubdata.models.bots import ReviewBot
from githubdata.models.identities import Identity
from githubdata.models.installations import App, GithubRepository, Installation, Receipt
from githubdata.models.kept import KeptMember, KeptPull, KeptRepository
from githubdata.models.pulls import Check, Comment, PullRequest

__all__ = [
    "App",
    "Check",
    "Comment",
    "GithubRepository",
    "Identity",
    "Installation",
    "KeptMember",
    "KeptPull",
    "KeptRepository",
    "PullRequest",
    "Receipt",
    "ReviewBot",
]
