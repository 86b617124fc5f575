"""The gateway: the program between sandboxes and the world. docs/gateway.md describes it.

It runs apart from Foundry, perhaps on another machine, so it imports neither Django nor the rest of
`sandboxes`. Foundry's side is `sandboxes.gateway_client`.
"""

# Each refusal begins with this. Foundry finds it inside whatever an agent makes of the error.
PREFIX = "Foundry gateway: "
