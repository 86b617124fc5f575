from django.urls import path

from tasks.review.views import comments, contents, lists

urlpatterns = [
    path("changes/", lists.changes, name="review_changes"),
    path("find/", lists.find, name="review_find"),
    path("files/", lists.files, name="review_files"),
    path("diff/", contents.diff, name="review_diff"),
    path("content/", contents.content, name="review_content"),
    path("image/", contents.image, name="review_image"),
    path("comments/", comments.comments, name="review_comments"),
]
