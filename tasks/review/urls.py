"""The routes of the review pane."""

from django.urls import path

from tasks.review.views import comments, commits, contents, editing, lists, viewed

urlpatterns = [
    path("changes/", lists.changes, name="review_changes"),
    path("commits/", commits.commits, name="review_commits"),
    path("find/", lists.find, name="review_find"),
    path("files/", lists.files, name="review_files"),
    path("diff/", contents.diff, name="review_diff"),
    path("content/", contents.content, name="review_content"),
    path("image/", contents.image, name="review_image"),
    path("picture/", contents.picture, name="review_picture"),
    path("comments/", comments.comments, name="review_comments"),
    path("viewed/", viewed.viewed, name="review_viewed"),
    path("edit/", editing.edit, name="review_edit"),
    path("edit/state/", editing.edit_state, name="review_edit_state"),
]
