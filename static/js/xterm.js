// Loads xterm.js, and fits it to Foundry's colours and Content-Security-Policy.

const SCROLLBACK = 5000;
const COLOURS = ["black", "red", "green", "yellow", "blue", "magenta", "cyan", "white"];
const darkness = matchMedia("(prefers-color-scheme: dark)");

let attempt = 0;
let loading = null;

/** Resolves to a function that puts a terminal into an element. */
export function loadXterm() {
  // Browsers remember that an import failed, so another try needs another address.
  const file = (name) => `/xterm/${name}${attempt ? `?attempt=${attempt}` : ""}`;
  loading ??= Promise.all([
    import(file("xterm.mjs")),
    import(file("addon-fit.mjs")),
    loadStyles(file("xterm.css")),
  ]).then(
    ([xterm, addon]) => (element) => build(xterm.Terminal, addon.FitAddon, element),
    (error) => {
      [loading, attempt] = [null, attempt + 1];
      throw error;
    },
  );
  return loading;
}

function loadStyles(href) {
  return new Promise((onload, onerror) => {
    const link = document.createElement("link");
    document.head.append(Object.assign(link, { rel: "stylesheet", href, onload, onerror }));
  });
}

function build(Terminal, FitAddon, element) {
  const sheets = [];
  const { fontFamily, fontSize } = getComputedStyle(element);
  const terminal = new Terminal({
    fontFamily,
    fontSize: parseFloat(fontSize),
    lineHeight: 1.25,
    scrollback: SCROLLBACK,
    minimumContrastRatio: 4.5,
    theme: themeOf(element),
    documentOverride: documentWith((name) => createElement(name, sheets)),
  });
  const fitting = new FitAddon();
  const resizes = new ResizeObserver(() => element.offsetHeight && fitting.fit());
  const recolour = () => (terminal.options.theme = themeOf(element));
  terminal.loadAddon(fitting);
  terminal.loadAddon({
    activate() {
      resizes.observe(element);
      darkness.addEventListener("change", recolour);
    },
    dispose() {
      resizes.disconnect();
      darkness.removeEventListener("change", recolour);
      document.adoptedStyleSheets = document.adoptedStyleSheets.filter((s) => !sheets.includes(s));
    },
  });
  // Its scroll bar takes no notice of `documentOverride`.
  document.createElement = terminal.options.documentOverride.createElement;
  try {
    terminal.open(element);
  } finally {
    delete document.createElement;
  }
  fitting.fit();
  return terminal;
}

/** The colours are in terminal.css. Only as a computed colour is light-dark() resolved. */
function themeOf(element) {
  const resolve = (name) => {
    element.style.color = `var(--terminal-${name})`;
    return getComputedStyle(element).color;
  };
  const theme = {
    background: resolve("background"),
    foreground: resolve("foreground"),
    cursor: resolve("foreground"),
    cursorAccent: resolve("background"),
    selectionBackground: resolve("selection"),
  };
  for (const name of COLOURS) {
    theme[name] = theme[`bright${name[0].toUpperCase()}${name.slice(1)}`] = resolve(name);
  }
  return { ...theme, brightBlack: resolve("grey") };
}

// xterm.js writes <style> elements and style attributes, which the policy forbids. The elements
// that it gets here do the same through the CSS object model, which the policy allows.
function createElement(name, sheets) {
  const isStyle = name === "style";
  const element = Document.prototype.createElement.call(document, isStyle ? "span" : name);
  if (isStyle) {
    const sheet = new CSSStyleSheet();
    sheets.push(sheet);
    document.adoptedStyleSheets = [...document.adoptedStyleSheets, sheet];
    Object.defineProperty(element, "textContent", { set: (rules) => sheet.replaceSync(rules) });
  } else {
    element.setAttribute = setAttribute;
  }
  return element;
}

function setAttribute(name, value) {
  if (name === "style") this.style.cssText = value;
  else Element.prototype.setAttribute.call(this, name, value);
}

function documentWith(createElement) {
  return new Proxy(document, {
    get(_, name) {
      if (name === "createElement") return createElement;
      return typeof document[name] === "function" ? document[name].bind(document) : document[name];
    },
  });
}
