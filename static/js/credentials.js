// What each request says of its sender. The CSRF token is read from the cookie, because signing in
// again replaces it while this page stays open. So the request also names whom the page was shown to.

/** @param {string} name */
const stated = (name) => document.querySelector(`[data-${name}]`)?.getAttribute(`data-${name}`) ?? "";
// Over HTTPS, a cookie without the prefix may be a preview's.
const COOKIE = location.protocol === "https:" ? /(?:^|; )__Host-foundry_csrf=(\w+)/ : /(?:^|; )foundry_csrf=(\w+)/;
const cookie = () => COOKIE.exec(document.cookie)?.[1];

export const csrfToken = () => cookie() ?? stated("csrf");
export const shownTo = () => stated("user");
export const credentials = () => ({ "X-CSRFToken": csrfToken(), "Foundry-User": shownTo() });

document.addEventListener("htmx:configRequest", (event) => {
  const { headers, parameters } = /** @type {CustomEvent} */ (event).detail;
  Object.assign(headers, credentials());
  // Django would prefer it to the header.
  delete parameters.csrfmiddlewaretoken;
});

// For the forms that the browser sends itself.
document.addEventListener(
  "formdata",
  (event) => {
    const { formData } = /** @type {FormDataEvent} */ (event);
    if (!formData.has("csrfmiddlewaretoken")) return;
    if (csrfToken()) formData.set("csrfmiddlewaretoken", csrfToken());
    if (shownTo()) formData.set("shown_to", shownTo());
  },
  true,
);
