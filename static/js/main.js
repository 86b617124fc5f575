// The entry point. Each module listens on the document, so it outlives any one view.
import "./controls.js";
import "./navigation.js";
import "./regions.js";
import "./times.js";
import "./toasts.js";
