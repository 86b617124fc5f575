"""The gateway: the program between sandboxes and the world. docs/gateway.md describes it.

It runs apart from Foundry, perhaps on another machine, so it imports neither Django nor the rest of
`sandboxes`. Foundry's side is `sandboxes.gateways`.
"""
