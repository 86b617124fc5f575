// Prints the models that a server lists. It is asked from here, as the agent will see it.
"use strict";

const { MODELS_URL: url, MODELS_KEY: key } = process.env;
const headers = {
  authorization: `Bearer ${key}`,
  "x-api-key": key,
  "anthropic-version": "2023-06-01",
};

// There is no standard for limits. These are Anthropic's, OpenRouter's, vLLM's, Groq's and
// llama.cpp's names.
const describe = (model) => ({
  id: model.id,
  context:
    model.max_input_tokens ??
    model.context_length ??
    model.max_model_len ??
    model.context_window ??
    model.meta?.n_ctx,
  output:
    model.max_output_tokens ??
    model.max_completion_tokens ??
    model.top_provider?.max_completion_tokens ??
    model.max_tokens,
});

fetch(url, { headers, redirect: "error", signal: AbortSignal.timeout(5_000) })
  .then((response) => response.json())
  .then((body) => body.data.map(describe))
  .catch(() => [])
  .then((models) => console.log(JSON.stringify({ models })));
