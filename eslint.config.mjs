import { readFileSync } from "node:fs";
import js from "@eslint/js";
import globals from "globals";

const exempt = readFileSync(new URL(".ci/exempt-javascript.txt", import.meta.url), "utf8").split("\n").filter(Boolean);

export default [
  { ignores: [".venv/", "build/", "dist/", ...exempt] },
  js.configs.recommended,
  { rules: { eqeqeq: "error", "no-var": "error", "prefer-const": "error" } },
  { files: ["static/**"], languageOptions: { globals: { ...globals.browser, htmx: "readonly" } } },
  { ignores: ["static/**"], languageOptions: { globals: globals.node } },
];
