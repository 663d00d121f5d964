// Dialogs, and forms that send their fields to the JSON API.
//
// `data-open="ID"` on a button opens that dialog, with the button's other data in the fields of the
// same names. `data-api="METHOD PATH"` on a form sends it. Its `data-done` is then shown: a message,
// or the `#ID` of a dialog to fill from the answer.

import { call, latestOnly, send } from "./api.js";
import { fillFields, readFields } from "./fields.js";
import { refresh } from "./live.js";
import { clearChoice } from "./selection.js";

let toastTimer;

export function toast(message) {
  const box = document.querySelector("#toast");
  box.textContent = message;
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => (box.textContent = ""), 6000);
}

/** Shows an error in the form's own place for it, or hides that place. */
export function showError(form, error) {
  const box = form.querySelector("[data-error]");
  if (!box) return error && toast(error.message);
  box.hidden = !error;
  box.textContent = error?.message ?? "";
}

/** Runs `work` unless the form is being sent already, and shows what goes wrong. */
export async function submitOnce(form, work) {
  if (busyForms.has(form)) return;
  busyForms.add(form);
  form.ariaBusy = "true";
  showError(form);
  await work().catch((error) => showError(form, error));
  form.ariaBusy = null;
  busyForms.delete(form);
}
const busyForms = new WeakSet();

function open(dialog, values) {
  const form = dialog.querySelector("form");
  form.reset();
  if (form.dataset.api) showError(form);
  fillFields(form, values);
  dialog.showModal();
  const search = form.querySelector("[data-wine-search]");
  if (search) findWines(search);
}

async function sendForm(form) {
  const values = await readFields(form);
  const [method, template] = form.dataset.api.split(" ");
  const path = template.replace(/\{(\w+)\}/g, (_, name) => {
    const value = values[name];
    delete values[name];
    return encodeURIComponent(value);
  });
  const answer = await call(method, path, Object.keys(values).length ? values : undefined);
  form.closest("dialog")?.close();
  form.reset();
  if ("bottles" in values) clearChoice();
  const { done } = form.dataset;
  // If a new stopper was withdrawn, its EPC no longer finds the bottle, so use the EPC in the
  // answer.
  if (answer?.epc && location.pathname.startsWith("/bottles/")) {
    history.replaceState(null, "", `/bottles/${answer.epc}${location.search}`);
  }
  await refresh();
  if (done.startsWith("#")) open(document.querySelector(done), answer);
  else toast(done);
}

const findWines = latestOnly(async (isSuperseded, search) => {
  const query = new URLSearchParams({ q: search.value, limit: 50 });
  const wines = await call("GET", `/wine-choices?${query}`).catch((error) => showError(search.form, error));
  if (!wines || isSuperseded()) return;
  const label = (wine) => (wine.size_ml ? `${wine.title} (${wine.size_ml} ml)` : wine.title);
  const options = wines.map((wine) => new Option(label(wine), wine.id));
  const none = Object.assign(new Option("No such wine. Add it on the Wines page.", ""), { disabled: true });
  search.form.elements.wine.replaceChildren(...(options.length ? options : [none]));
  if (options.length === 1) options[0].selected = true;
});

// Downloads with a script, because a link cannot set the `Accept` header.
async function download({ download: path, type, file }) {
  const response = await send("GET", path, undefined, { Accept: type });
  const href = URL.createObjectURL(await response.blob());
  Object.assign(document.createElement("a"), { href, download: file }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}

document.addEventListener("click", ({ target }) => {
  const data = target.closest("button")?.dataset ?? {};
  if (data.open) open(document.getElementById(data.open), data);
  if (data.download) download(data).catch((error) => toast(error.message));
  if ("close" in data) target.closest("dialog").close();
});

// Clear a dialog when it closes, so that no key or password stays in the page.
document.addEventListener("close", ({ target }) => target.open || target.querySelector("form").reset(), true);

document.addEventListener("submit", (event) => {
  const form = event.target;
  if (!form.dataset.api) return;
  event.preventDefault();
  submitOnce(form, () => sendForm(form));
});

document.addEventListener("input", ({ target: field }) => {
  if (field.matches("[data-wine-search]")) findWines(field);
  if (field.dataset.notAmong) {
    // Refuse a name that is in use, because the API would replace the lot that has it.
    const taken = [...document.getElementById(field.dataset.notAmong).options].map((option) => option.value);
    field.setCustomValidity(taken.includes(field.value.trim().normalize()) ? "That name is taken." : "");
  }
});
