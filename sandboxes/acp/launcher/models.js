// Prints the ids that a model server lists. It is asked from here, as the agent will see it.
"use strict";

const { MODELS_URL: url, MODELS_KEY: key } = process.env;
const headers = {
  authorization: `Bearer ${key}`,
  "x-api-key": key,
  "anthropic-version": "2023-06-01",
};

fetch(url, { headers, redirect: "error", signal: AbortSignal.timeout(5_000) })
  .then((response) => response.json())
  .then((body) => body.data.map((model) => model.id))
  .catch(() => [])
  .then((models) => console.log(JSON.stringify({ models })));
