// Finds the TCP ports that the sandbox's own processes listen on.
//
// A sandbox may share the host's network. So a socket counts only if one of its processes holds it.
"use strict";

const fs = require("node:fs");
const net = require("node:net");
const path = require("node:path");

/** @typedef {{port: number, host: string, inode: string, link: string, program: string, session: number}} Listener */

const LISTEN = "0A";
const MOST_PORTS = 100;
// Foundry's programs, the agents, and browsers, whose port is for remote control.
const NOT_THE_PROJECT = /^(foundry-(supervi|forward)|(sandbox-agent|\.?opencode(\.exe)?|codex|claude|chrome|chromium)$|agent-browser|chrom(e|ium)-headl)/;
const DOCKER_RESOLVER = "127.0.0.11";
const CAN_SCAN = fs.existsSync("/proc/net/tcp");

/**
 * A process can end at any moment, and another user's cannot be read.
 * @template T
 * @param {() => T} read
 * @param {T} otherwise
 */
function attempt(read, otherwise) {
  try {
    return read();
  } catch {
    return otherwise;
  }
}

/** @param {string} file */
const textOf = (file) => attempt(() => fs.readFileSync(file, "latin1"), "");

/** @param {string} link */
const inodeAt = (link) => /^socket:\[(\d+)]$/.exec(attempt(() => fs.readlinkSync(link), ""))?.[1];

/**
 * The address to dial, from the kernel's hexadecimal words.
 * @param {string} hex
 */
function hostOf(hex) {
  const bytes = Buffer.from(hex, "hex").swap32();
  const isAny = bytes.every((byte) => !byte);
  if (bytes.length === 4) return isAny ? "127.0.0.1" : bytes.join(".");
  // Linux may have IPv6 sockets and still no ::1, as in a container.
  if (isAny) return textOf("/proc/net/if_inet6").includes(" lo\n") ? "::1" : "127.0.0.1";
  return bytes.toString("hex").replace(/(.{4})(?!$)/g, "$1:");
}

function listeningSockets() {
  const rows = `${textOf("/proc/net/tcp")}${textOf("/proc/net/tcp6")}`.split("\n");
  return rows
    .map((row) => row.trim().split(/\s+/))
    .filter((fields) => fields[3] === LISTEN)
    .map((fields) => {
      const [hex, port] = fields[1].split(":");
      return { port: parseInt(port, 16), host: hostOf(hex), inode: fields[9] };
    });
}

class Ports {
  /** @type {Map<string, Listener | null>} By inode. Null for a socket that is not the project's. */
  #known = new Map();
  /** @type {Listener[]} */
  listeners = [];

  /**
   * @param {{mark: string, reserved: number[] | null}} options `mark` is a variable that tells the
   * sandbox's processes from the host's, if those are visible. `reserved` is given in a network of
   * the sandbox's own, where every other port is the project's.
   */
  constructor(options) {
    this.options = options;
  }

  /** @param {number[]} expected The services' ports, which are all that macOS can find. */
  async scan(expected) {
    const found = CAN_SCAN ? this.#fromProc() : (await Promise.all(expected.map(byDialling))).flat();
    const byPort = new Map(found.reverse().map((each) => [each.port, each]));
    this.listeners = [...byPort.values()].sort((a, b) => a.port - b.port).slice(0, MOST_PORTS);
  }

  /**
   * The port's listener as last scanned, if that process still has it.
   * @param {number} port
   */
  find(port) {
    const found = this.listeners.find((each) => each.port === port);
    return found && (!found.link || inodeAt(found.link) === found.inode) ? found : undefined;
  }

  #fromProc() {
    const sockets = listeningSockets();
    const isSettled = (/** @type {string} */ inode) => {
      const known = this.#known.get(inode);
      return known === null || (known && (!known.link || inodeAt(known.link) === inode));
    };
    const holders = sockets.every(({ inode }) => isSettled(inode)) ? new Map() : this.#holders();
    this.#known = new Map(
      sockets.map((socket) => [
        socket.inode,
        (isSettled(socket.inode) ? this.#known.get(socket.inode) : this.#describe(socket, holders.get(socket.inode))) ?? null,
      ]),
    );
    return [...this.#known.values()].filter((each) => each !== null);
  }

  /**
   * @param {{port: number, host: string, inode: string}} socket
   * @param {string | undefined} link
   */
  #describe(socket, link) {
    const { reserved } = this.options;
    if (reserved?.includes(socket.port) || socket.host === DOCKER_RESOLVER) return null;
    // A program that was started with sudo does not show its sockets.
    if (!link) return reserved ? { ...socket, link: "", program: "", session: 0 } : null;
    const folder = path.dirname(path.dirname(link));
    const [, program = "", rest = ""] = /\((.*)\) (.*)/s.exec(textOf(`${folder}/stat`)) ?? [];
    return NOT_THE_PROJECT.test(program) ? null : { ...socket, link, program, session: Number(rest.split(" ")[3]) };
  }

  /** For each socket of the sandbox's processes, a link in /proc that leads to it. */
  #holders() {
    const { mark } = this.options;
    /** @type {Map<string | undefined, string>} */
    const holders = new Map();
    for (const pid of fs.readdirSync("/proc").filter(Number).reverse()) {
      if (mark && !textOf(`/proc/${pid}/environ`).split("\0").includes(mark)) continue;
      for (const descriptor of attempt(() => fs.readdirSync(`/proc/${pid}/fd`), [])) {
        const link = `/proc/${pid}/fd/${descriptor}`;
        holders.set(inodeAt(link), link);
      }
    }
    return holders;
  }
}

/**
 * @param {number} port
 * @returns {Promise<Listener[]>}
 */
async function byDialling(port) {
  for (const host of ["127.0.0.1", "::1"]) {
    const socket = net.connect(port, host);
    const answers = await new Promise((resolve) => socket.on("connect", () => resolve(true)).on("error", () => resolve(false)));
    socket.destroy();
    if (answers) return [{ port, host, inode: "", link: "", program: "", session: 0 }];
  }
  return [];
}

/** @param {number} port */
async function isFree(port) {
  for (const host of ["0.0.0.0", "127.0.0.1", "::1"]) {
    const code = await new Promise((resolve) => {
      const server = net.createServer().on("error", (/** @type {NodeJS.ErrnoException} */ error) => resolve(error.code));
      server.listen(port, host, () => server.close(() => resolve("")));
    });
    if (code === "EADDRINUSE") return false;
  }
  return true;
}

/**
 * The port itself if it is free, and otherwise another.
 * @param {number} wanted
 */
async function freePort(wanted) {
  // At random, so that tasks which start together do not choose the same.
  let port = wanted;
  while (!(await isFree(port))) port = 10_000 + Math.floor(Math.random() * 10_000);
  return port;
}

module.exports = { Ports, freePort };
