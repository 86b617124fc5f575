// An app for a preview whose page tries to reach beyond it. /seen lists the requests that it got.
/* global document, location, open, opener, top */
"use strict";

function inThePage() {
  const outcome = (promise) => promise.then(() => "worked", () => "failed");
  const settled = (target, event) => new Promise((resolve, reject) => Object.assign(target, { [event]: resolve, onerror: reject }));
  const add = (tag, properties) => document.body.appendChild(Object.assign(document.createElement(tag), properties));
  const blindly = { credentials: "include", mode: "no-cors" };
  const TOKEN = "a".repeat(32);
  const fields = { name: "Changed", csrfmiddlewaretoken: TOKEN };

  globalThis.tries = {
    read: (url) => outcome(fetch(url, { credentials: "include" }).then((response) => response.text())),
    call: (url) => outcome(fetch(url, blindly)),
    post: (url) => outcome(fetch(url, { ...blindly, method: "POST", body: new URLSearchParams(fields) })),
    image: (src) => outcome(settled(add("img", { src }), "onload")),
    script: (src) => outcome(settled(add("script", { src }), "onload")),
    socket: (url) => outcome(settled(new WebSocket(url.replace("http", "ws")), "onopen")),
    frame: (src) => settled(add("iframe", { src, name: "inner" }), "onload").then(() => {}),
    unframe: () => document.querySelector("iframe").remove(),
    open: (url) => void open(url),
    readTop: () => outcome((async () => (opener ?? top).document.querySelector("[data-csrf]").dataset)()),
    moveTop: (url) => outcome((async () => (top.location = url))()),
    form(action) {
      const form = add("form", { action, method: "post", target: "_blank" });
      for (const [name, value] of Object.entries(fields)) form.append(add("input", { name, value }));
      form.submit();
    },
    // By script and by header, also under names that a careless server reads as prefixed.
    async plant({ domain, session }) {
      const values = { foundry_session: session, foundry_csrf: TOKEN, foundry_preview: "planted" };
      const secure = location.protocol === "https:" ? "; Secure" : "";
      for (const [name, value] of Object.entries(values)) {
        for (const prefix of ["", "__Host-", "=__Host-", "\u2000__Host-", "\u00a0__Host-"]) {
          const cookie = `${prefix}${name}=${value}; Domain=${domain}; Path=/${secure}`;
          document.cookie = cookie;
          if (prefix[0] !== "\u2000") await fetch(`/?${new URLSearchParams({ cookie })}`);
        }
      }
    },
  };
}

const seen = [];
const note = ({ method, url, headers }) => seen.push({ method, url, headers });
require("node:http")
  .createServer((request, response) => {
    note(request);
    const { pathname, searchParams } = new URL(`http://app${request.url}`);
    if (pathname === "/seen") return response.end(JSON.stringify(seen));
    response.setHeader("Set-Cookie", searchParams.getAll("cookie"));
    response.setHeader("Content-Type", "text/html; charset=utf-8");
    // As lax as a dev server can be, so that only Foundry stands in the way.
    response.setHeader("Access-Control-Allow-Origin", request.headers.origin ?? "*");
    response.setHeader("Access-Control-Allow-Credentials", "true");
    response.end(`<!doctype html><h1>The app</h1><script>(${inThePage})()</script>`);
  })
  .on("upgrade", (request, socket) => {
    note(request);
    socket.destroy();
  })
  .listen(process.env.PORT, "127.0.0.1");
