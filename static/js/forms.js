// What holds for every form on every page, with no help from its template.
import "./credentials.js";
import "./once.js";
import "./typed.js";
// After typed.js, which must hear it leave.
import "./place.js";
