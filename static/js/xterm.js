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
  const { fontFamily, fontSize } = getComputedStyle(element);
  const terminal = new Terminal({
    fontFamily,
    fontSize: parseFloat(fontSize),
    lineHeight: 1.25,
    scrollback: SCROLLBACK,
    minimumContrastRatio: 4.5,
    theme: themeOf(element),
  });
  HTMLSpanElement.prototype.setAttribute = setSpanAttribute;
  const sheets = withSheetsForStyles(() => terminal.open(element));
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

// xterm.js writes <style> elements when it opens, and style attributes on the spans of its rows.
// The policy forbids both, but allows the same through the CSS object model.
function withSheetsForStyles(open) {
  const sheets = [];
  document.createElement = (name) => {
    if (name !== "style") return Document.prototype.createElement.call(document, name);
    const element = document.createElement("span");
    const sheet = new CSSStyleSheet();
    sheets.push(sheet);
    return Object.defineProperty(element, "textContent", { set: (css) => sheet.replaceSync(css) });
  };
  try {
    open();
  } finally {
    delete document.createElement;
  }
  document.adoptedStyleSheets = [...document.adoptedStyleSheets, ...sheets];
  return sheets;
}

function setSpanAttribute(name, value) {
  if (name === "style") this.style.cssText = value;
  else Element.prototype.setAttribute.call(this, name, value);
}
