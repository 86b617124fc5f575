// Prints the models that OpenCode knows of Anthropic and OpenAI, with their limits.
//
// `opencode models --verbose` says the same, but takes as long as starting the agent. So this reads
// the catalogue where it lies in the program, as an object literal. A test compares the two.
"use strict";

const fs = require("node:fs");
const vm = require("node:vm");

const CHUNK = 2 * 1024 * 1024;
const OVERLAP = 100;
const STRINGS_AND_BRACES = /"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|`(?:[^`\\]|\\.)*`|[{}]/gs;

/**
 * The text that follows from the first occurrence of each mark.
 * @param {string} program
 * @param {string[]} marks
 */
function textsAt(program, marks) {
  const file = fs.openSync(program, "r");
  const chunk = Buffer.alloc(CHUNK);
  const texts = marks.map(() => "");
  for (let start = 0; texts.includes(""); start += CHUNK - OVERLAP) {
    const read = chunk.subarray(0, fs.readSync(file, chunk, 0, CHUNK, start));
    if (!read.length) throw new Error(`${program} has no catalogue`);
    marks.forEach((mark, index) => {
      const found = texts[index] ? -1 : read.indexOf(mark);
      if (found < 0) return;
      const rest = Buffer.alloc(CHUNK);
      texts[index] = rest.toString("utf8", 0, fs.readSync(file, rest, 0, CHUNK, start + found));
    });
  }
  return texts;
}

/** @param {string} text which begins with an object literal */
function firstObject(text) {
  let depth = 0;
  for (const { 0: token, index } of text.matchAll(STRINGS_AND_BRACES)) {
    if (token === "{") depth += 1;
    if (token === "}") depth -= 1;
    if (!depth) return vm.runInNewContext(`(${text.slice(0, index + 1)})`);
  }
  throw new Error("The catalogue has no end");
}

const marks = ["anthropic", "openai"].map((id) => `{id:"${id}",env:[`);
const catalog = textsAt(process.argv[2], marks).map((text) => {
  const provider = firstObject(text);
  const models = Object.values(provider.models).flatMap(({ id, limit, experimental }) => {
    const modes = Object.keys(experimental?.modes ?? {}).map((mode) => `${id}-${mode}`);
    return [id, ...modes].map((name) => ({ id: name, ...limit }));
  });
  return [provider.id, models];
});
console.log(JSON.stringify(Object.fromEntries(catalog)));
