from django.urls import include, path

from organizations.billing import views
from organizations.billing.webhooks import webhook

of_organization = [
    path("", views.billing, name="billing"),
    path("return/", views.returned, name="billing_return"),
    path("checkout/", views.checkout, name="checkout"),
    path("portal/", views.portal, name="billing_portal"),
    path("cancel/", views.cancel, name="cancel_subscription"),
    path("resume/", views.resume, name="resume_subscription"),
    path("seats/<int:membership_id>/release/", views.release_seat, name="release_seat"),
]

urlpatterns = [
    path("o/<slug:slug>/settings/billing/", include(of_organization)),
    path("webhooks/stripe/", webhook, name="stripe_webhook"),
]
