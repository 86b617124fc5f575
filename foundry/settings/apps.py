"""Django's apps, middleware, templates and static files."""

from pathlib import Path

# A wheel carries templates and static files inside the package; a checkout has them beside it.
_package = Path(__file__).resolve().parent.parent
_assets = _package if (_package / "templates").is_dir() else _package.parent

# Foundry's apps come first, ending with foundry.core. The inspector shows only their tables.
INSTALLED_APPS = [
    "foundry",
    "tasks",
    "sandboxes",
    "githubdata",
    "organizations",
    "users",
    "auditlog",
    "foundry.core",
    "foundry.inspector.apps.InspectorConfig",  # django.contrib.admin
    "django.contrib.auth",
    "django.contrib.contenttypes",
    "django.forms",
    "django.contrib.messages",
    "django.contrib.sessions",
    "django.contrib.staticfiles",
    "allauth.account",
    "allauth.socialaccount",
    "django_htmx",
    "django_q",
    "lucide",
]

MIDDLEWARE = [
    "django.middleware.security.SecurityMiddleware",
    "foundry.core.other_sites.OtherSitesMiddleware",
    "foundry.core.static_files.StaticFilesMiddleware",
    "foundry.core.middleware.ContentSecurityPolicyMiddleware",
    "foundry.core.api.ApiErrorMiddleware",
    "foundry.core.cookies.HostCookiesMiddleware",
    "foundry.core.idempotency.ReplayMiddleware",
    "django.contrib.sessions.middleware.SessionMiddleware",
    "django.middleware.common.CommonMiddleware",
    "django.middleware.csrf.CsrfViewMiddleware",
    "django.contrib.auth.middleware.AuthenticationMiddleware",
    "django_htmx.middleware.HtmxMiddleware",
    "foundry.core.middleware.SignInRequiredMiddleware",
    "foundry.core.middleware.SamePersonMiddleware",
    "django.contrib.messages.middleware.MessageMiddleware",
    "allauth.account.middleware.AccountMiddleware",
    "foundry.core.idempotency.ClaimMiddleware",
    "foundry.core.middleware.RefusalMiddleware",
    "foundry.core.disk.FullDiskMiddleware",
]

ROOT_URLCONF = "foundry.urls"
ASGI_APPLICATION = "foundry.asgi.application"

TEMPLATES = [
    {
        "BACKEND": "django.template.backends.django.DjangoTemplates",
        "DIRS": [_assets / "templates"],
        "APP_DIRS": True,
        "OPTIONS": {
            "builtins": ["foundry.core.templatetags.tokens", "foundry.core.templatetags.ui"],
            "context_processors": [
                "django.template.context_processors.request",
                "django.contrib.auth.context_processors.auth",
                "django.contrib.messages.context_processors.messages",
            ],
        },
    }
]
FORM_RENDERER = "foundry.core.forms.Renderer"

STATIC_URL = "/static/"
STATICFILES_DIRS = [_assets / "static"]
# There is no collectstatic step. Browsers revalidate only an address without a version.
WHITENOISE_USE_FINDERS = True
WHITENOISE_MAX_AGE = 0

TIME_ZONE = "UTC"
USE_I18N = False
