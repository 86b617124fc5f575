// `foundry-services`, with which an agent or a person in the sandbox sees and restarts services.
"use strict";

const fs = require("node:fs");
const http = require("node:http");
const path = require("node:path");
const { json } = require("node:stream/consumers");

/** @typedef {ReturnType<InstanceType<typeof import("./project.js").Project>["describe"]> & {log: string, detail: string}} Answer */

const USAGE = "Usage: foundry-services [log NAME | restart NAME]";
const LINES_SHOWN = 200;

/**
 * Not `fetch`, which may be told to use a proxy.
 * @param {string} method
 * @param {string} route
 */
async function call(method, route) {
  const { port, token } = JSON.parse(fs.readFileSync(path.join(__dirname, "address.json"), "utf8"));
  const options = { host: "127.0.0.1", port, method, path: `/supervisor${route}`, headers: { authorization: `Bearer ${token}` } };
  /** @type {http.IncomingMessage} */
  const response = await new Promise((resolve, reject) => http.request({ ...options, agent: false }, resolve).on("error", reject).end());
  const answer = /** @type {Answer} */ (await json(response));
  if (response.statusCode !== 200) throw new Error(answer.detail);
  return answer;
}

/** @param {string[]} words */
async function main([verb, name, ...rest]) {
  const query = `?service=${encodeURIComponent(name)}`;
  if (!verb) {
    const { services, ports } = await call("GET", "/state");
    const lines = services.map((each) => `${each.name}: ${each.status}${each.port ? `, port ${each.port}` : ""}`);
    lines.push(...ports.filter((each) => !each.service).map((each) => `port ${each.port}: ${each.program}`));
    return lines.join("\n") || "No service is set up, and no port is open.";
  }
  if (!name || rest.length) throw new Error(USAGE);
  if (verb === "log") return (await call("GET", `/log${query}`)).log.trimEnd().split("\n").slice(-LINES_SHOWN).join("\n");
  if (verb !== "restart") throw new Error(USAGE);
  await call("POST", `/restart${query}`);
  return `${name} is restarting.`;
}

main(process.argv.slice(2)).then(console.log, (error) => {
  console.error(error.message);
  process.exitCode = 1;
});
