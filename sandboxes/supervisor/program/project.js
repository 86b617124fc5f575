// What runs in the sandbox: its services and its ports, as one state.
"use strict";

const { EventEmitter } = require("node:events");
const { setTimeout: sleep } = require("node:timers/promises");
const { isDeepStrictEqual } = require("node:util");
const { streams } = require("./proxy.js");
const { Service } = require("./service.js");

/** @typedef {InstanceType<typeof Service>} Running */

// How long a service waits for the port of the one before it.
const TURN_MS = 15_000;
// A request waits this long for a port that has just closed, because dev servers restart on an edit.
const RESTART_MS = 4_000;
const OTHER_PORT_MS = 5_000;
const NODE_DEBUGGER = 9229;
const RETRY_MS = 100;

class Project extends EventEmitter {
  /** @type {Running[]} */
  services = [];
  digest = "";
  /** @type {Map<number, number>} When each port was last seen open. */
  #seenAt = new Map();

  /**
   * @param {InstanceType<typeof import("./ports.js").Ports>} ports
   * @param {string} cwd
   */
  constructor(ports, cwd) {
    super();
    this.setMaxListeners(0);
    this.ports = ports;
    this.cwd = cwd;
  }

  /**
   * Run exactly these services. One whose definition is unchanged is left alone.
   * @param {import("./service.js").Definition[]} definitions
   * @param {string} digest
   */
  configure(definitions, digest) {
    const earlier = this.services;
    this.digest = digest;
    this.services = definitions.map(
      (definition) =>
        earlier.find((each) => isDeepStrictEqual(each.definition, definition)) ??
        new Service(definition, this.cwd, () => this.emit("changed")),
    );
    /** @type {Promise<unknown>} */
    let turn = Promise.all(earlier.filter((each) => !this.services.includes(each)).map((each) => each.stop()));
    for (const service of this.services) {
      if (!earlier.includes(service)) service.start(turn);
      turn = turn.then(() => this.#untilReady(service));
    }
    this.emit("changed");
  }

  async scan() {
    await this.ports.scan(this.services.flatMap((each) => (each.status === "running" && each.port) || []));
    for (const { port } of this.ports.listeners) this.#seenAt.set(port, Date.now());
    for (const [port, time] of this.#seenAt) if (Date.now() - time > TURN_MS) this.#seenAt.delete(port);
  }

  describe() {
    const ports = this.ports.listeners.map((listener) => ({
      port: listener.port,
      program: listener.program,
      service: this.services.find((each) => this.#listenersOf(each).includes(listener))?.definition.name ?? "",
      has_stream: Boolean(streams.get(listener.port)),
    }));
    const services = this.services.map((service) => ({
      name: service.definition.name,
      status: this.#isStarting(service) ? "starting" : service.status,
      port: this.#mainPortOf(service) ?? service.port,
      code: service.code,
    }));
    return { digest: this.digest, ports, services };
  }

  /**
   * What answers for a port. A service keeps the preview of its stated port if it got another.
   * @param {number} port
   */
  async listenerFor(port) {
    const service = this.services.find((each) => each.definition.port === port);
    const find = () => this.ports.find(port) ?? this.ports.find((service && this.#mainPortOf(service)) ?? 0);
    const actual = (service && this.#mainPortOf(service)) ?? port;
    const deadline = Date.now() - (this.#seenAt.get(actual) ?? 0) < RESTART_MS ? Date.now() + RESTART_MS : 0;
    if (!find()) await this.scan();
    while (!find() && Date.now() < deadline) await sleep(RETRY_MS).then(() => this.scan());
    const found = find();
    if (found) this.#seenAt.set(found.port, Date.now());
    return found;
  }

  /** @param {Running} service */
  #listenersOf(service) {
    if (service.status !== "running" && service.status !== "exited") return [];
    return this.ports.listeners.filter(({ port, session }) => port === service.port || (session && session === service.session));
  }

  /** @param {Running} service */
  #mainPortOf(service) {
    const ports = this.#listenersOf(service).map((each) => each.port);
    // It may ignore $PORT. But at first another port is more likely its debugger's.
    const isLate = !service.port || Date.now() - service.startedAt > OTHER_PORT_MS;
    return ports.find((port) => port === service.port) ?? (isLate ? ports.find((port) => port !== NODE_DEBUGGER) : undefined);
  }

  /** @param {Running} service */
  #isStarting(service) {
    return service.status === "running" && Boolean(service.port) && !this.#mainPortOf(service);
  }

  /** @param {Running} service */
  async #untilReady(service) {
    const deadline = Date.now() + TURN_MS;
    const isComing = () => this.services.includes(service) && (service.status === "waiting" || this.#isStarting(service));
    while (isComing() && Date.now() < deadline) {
      await sleep(RETRY_MS);
      await this.scan();
    }
    this.emit("changed");
  }
}

module.exports = { Project };
