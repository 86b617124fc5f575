"""The routes of Notifications, All Repositories, the switcher and a person's defaults."""

from django.urls import path

from tasks.inbox import views

urlpatterns = [
    path("notifications/", views.notifications, name="notifications"),
    path("notifications/read/", views.mark_all_read, name="mark_all_read"),
    path("account/defaults/", views.save_defaults, name="save_defaults"),
    path("o/<slug:slug>/tasks/", views.all_tasks, name="all_tasks"),
    path("o/<slug:slug>/switcher/", views.switcher, name="switcher"),
]
