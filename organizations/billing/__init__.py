"""Plans, seats and Stripe. All of it is off unless Stripe is configured. See docs/billing.md."""
