// Names a form's fields so that they are found again in a newer copy of the page.

/** @typedef {HTMLInputElement | HTMLTextAreaElement | HTMLSelectElement} Field */

const FIELDS = "input[name]:not([type=hidden], [type=file]), textarea[name], select[name]";
const SENDING = "form[method=post], form[hx-post], dialog form[action]";
// Their scripts keep what is typed in them.
const SELF_KEEPING = ".edit-form, .review .editor";

/** @param {EventTarget | null} element @returns {element is Field & {form: HTMLFormElement}} */
export function isField(element) {
  if (!(element instanceof Element) || !element.matches(FIELDS)) return false;
  const { form } = /** @type {Field} */ (element);
  return Boolean(form?.matches(SENDING) && !form.matches(SELF_KEEPING));
}

/** @param {ParentNode} within */
export const fieldsIn = (within) => [...within.querySelectorAll(FIELDS)].filter(isField);

/** @param {Field} field */
export const isSecret = (field) => field.matches("[type=password], [data-secret]");

/** @param {Element} form */
export const addressOf = (form) =>
  new URL(form.getAttribute("hx-post") ?? form.getAttribute("action") ?? "", location.href).pathname;

/** @param {HTMLFormElement} form */
export function nameOfForm(form) {
  const address = addressOf(form);
  const twins = [...document.querySelectorAll(SENDING)].filter((each) => addressOf(each) === address);
  return `${address} ${form.getAttribute("aria-label") ?? twins.indexOf(form)}`;
}

/** @param {Field} field */
const asTickable = (field) => (field instanceof HTMLInputElement && ["checkbox", "radio"].includes(field.type) ? field : null);

/** Radio buttons are one field together. @param {Field} field */
export const nameOfField = (field) => (field.type === "checkbox" ? `${field.name}=${field.value}` : field.name);

/** @param {Field} field @returns {string[]} */
export function valuesOf(field) {
  if (field instanceof HTMLSelectElement) return [...field.selectedOptions].map((option) => option.value);
  return asTickable(field)?.checked === false ? [] : [field.value];
}

/**
 * Returns whether that changed it.
 * @param {Field} field
 * @param {string[]} values
 */
export function fill(field, values) {
  const tickable = asTickable(field);
  const before = JSON.stringify(valuesOf(field));
  if (field instanceof HTMLSelectElement) {
    for (const option of field.options) option.selected = values.includes(option.value);
  } else if (tickable) {
    tickable.checked = values.includes(field.value);
  } else {
    field.value = values[0];
  }
  return JSON.stringify(valuesOf(field)) !== before;
}
