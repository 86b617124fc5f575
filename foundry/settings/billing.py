"""Stripe and the plans. Without a key there is no billing, and no plan limits anyone."""

from django.core.exceptions import ImproperlyConfigured

from foundry.settings import environment as env

FOUNDRY_STRIPE_SECRET_KEY = env.text("FOUNDRY_STRIPE_SECRET_KEY")
FOUNDRY_STRIPE_WEBHOOK_SECRET = env.text("FOUNDRY_STRIPE_WEBHOOK_SECRET")
FOUNDRY_STRIPE_PRICE = env.text("FOUNDRY_STRIPE_PRICE")
FOUNDRY_STRIPE_OTHER_PRICES = env.text("FOUNDRY_STRIPE_OTHER_PRICES").replace(",", " ").split()
FOUNDRY_STRIPE_API_URL = env.text("FOUNDRY_STRIPE_API_URL", "https://api.stripe.com").rstrip("/")

_needed = [f"FOUNDRY_STRIPE_{name}" for name in ("SECRET_KEY", "WEBHOOK_SECRET", "PRICE")]
_missing = [name for name in _needed if not env.text(name)]
if 0 < len(_missing) < len(_needed):
    # The doctor unsets the settings that this error names, and then continues.
    _given = " and ".join(name for name in _needed if name not in _missing)
    raise ImproperlyConfigured(f"Billing also needs {' and '.join(_missing)}, besides {_given}.")

# 0 is no limit.
FOUNDRY_FREE_SEATS = env.number("FOUNDRY_FREE_SEATS", 3)
FOUNDRY_FREE_SANDBOX_HOURS = env.number("FOUNDRY_FREE_SANDBOX_HOURS", 50)
FOUNDRY_TEAM_SEATS = env.number("FOUNDRY_TEAM_SEATS", 0)
FOUNDRY_TEAM_SANDBOX_HOURS = env.number("FOUNDRY_TEAM_SANDBOX_HOURS", 0)
