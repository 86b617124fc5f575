// Prints whether a model server has the Responses API. A request without a body costs nothing.
"use strict";

const { RESPONSES_URL: url = "", MODELS_KEY: key } = process.env;
const NO_SUCH_ROUTE = [404, 405, 501];

fetch(url, {
  method: "POST",
  headers: { authorization: `Bearer ${key}`, "content-type": "application/json" },
  redirect: "error",
  signal: AbortSignal.timeout(5_000),
})
  .then((response) => !NO_SUCH_ROUTE.includes(response.status))
  .catch(() => false)
  .then((served) => process.stdout.write(JSON.stringify(served), () => process.exit()));
