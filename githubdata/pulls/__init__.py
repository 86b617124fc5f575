"""The cache of pull requests, and what their changes mean for tasks."""

from githubdata.pulls.changes import PullChange
from githubdata.pulls.refreshing import refresh_pull, request_refresh
from githubdata.pulls.storing import store_pull, store_pulls

__all__ = ["PullChange", "refresh_pull", "request_refresh", "store_pull", "store_pulls"]
