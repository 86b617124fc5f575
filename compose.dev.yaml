# Runs the checkout's code:  docker compose -f compose.yaml -f compose.dev.yaml up --build
services:
  foundry:
    restart: "no"
    environment:
      PYTHONPATH: /source
      # Passed through from the shell, to try a sandbox image of your own.
      FOUNDRY_SANDBOX_IMAGE:
      HF_LOCAL_SANDBOX_IMAGE:
    volumes:
      - .:/source:ro
