"""The routes of a task's Preview tab. `application.py` serves the previews themselves."""

from django.urls import path

from tasks.previews import views

urlpatterns = [
    path("", views.tab, name="preview_tab"),
    path("mark/", views.mark, name="preview_mark"),
    path("<int:port>/", views.open_preview, name="open_preview"),
]
