from foundry import compat

compat.install()
