// The entry point. Each module listens on the document, so it outlives any one view.
import "./attachments.js";
import "./composer.js";
import "./controls.js";
import "./navigation.js";
import "./new-task.js";
import "./panes.js";
import "./regions.js";
import "./review.js";
import "./sidebar.js";
import "./socket.js";
import "./suggestions.js";
import "./times.js";
import "./toasts.js";
import "./transcript.js";
import "./waiting.js";
