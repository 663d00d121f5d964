// The import page. Every change to the form makes a dry run and shows its result, so the user
// confirms exactly what they saw.

import { call, latestOnly, send } from "./api.js";
import { fillFields, readFields } from "./fields.js";
import { showError, submitOnce, toast } from "./forms.js";
import { refresh } from "./live.js";

const form = document.querySelector("#import");
const [file, kind, target, preview, question, confirm] = ["file", "kind", "target", "preview", "question", "confirm"].map(
  (id) => document.getElementById(id),
);

// What the user has answered about this file, by parameter.
let answers = {};

/** Shows only the fields that apply. Those that do not are disabled, and so not sent. */
function showRelevantFields() {
  const hasFile = file.files.length > 0;
  const applies = { logger: kind.value === "temperatures", file: hasFile, [target.value]: true };
  for (const part of form.querySelectorAll("[data-when]")) {
    part.disabled = part.hidden = !applies[part.dataset.when];
  }
}

async function upload(extra) {
  const query = new URLSearchParams({ ...(await readFields(form)), ...answers, ...extra });
  return call("POST", `/api/v1/imports/${kind.value}?${query}`, file.files[0]);
}

const runPreview = latestOnly(async (isSuperseded) => {
  showRelevantFields();
  confirm.disabled = true;
  let html = "";
  let failure;
  try {
    if (file.files.length) {
      const report = await upload({ dry_run: true });
      html = await (await send("POST", "/import/preview", report)).text();
    }
  } catch (error) {
    failure = error;
  }
  if (isSuperseded()) return;
  const doubt = failure?.members?.question;
  const focused = preview.contains(document.activeElement) && document.activeElement.id;
  // After a refusal the columns and series stay, so that the choice which caused it can be changed.
  if (html) preview.innerHTML = html;
  else preview.querySelector("[data-result]")?.remove();
  if (focused) document.getElementById(focused)?.focus();
  showQuestion(doubt);
  showError(form, doubt ? undefined : failure);
  confirm.disabled = !html;
});

function showQuestion(doubt) {
  question.hidden = !doubt;
  if (!doubt) return;
  const button = ({ value, label }) => {
    const choice = Object.assign(document.createElement("button"), { type: "button", textContent: label });
    choice.addEventListener("click", async () => {
      answers[doubt.parameter] = value;
      await runPreview();
      preview.focus();
    });
    return choice;
  };
  question.querySelector("p").textContent = `${doubt.doubt}. Which is right?`;
  question.querySelector(".actions").replaceChildren(...doubt.choices.map(button));
}

function setPeriod(period) {
  fillFields(form, period);
  return runPreview();
}

function startOver() {
  answers = {};
  preview.replaceChildren();
  return setPeriod({ from: "", to: "", encoding: "" });
}

/** Sends every column as it is shown. The one that was `changed` goes last, and so prevails. */
function chooseColumns(changed) {
  const others = [...preview.querySelectorAll("[data-column]")].filter((select) => select !== changed);
  answers.columns = [...others, changed].map((select) => `${select.value}:${select.dataset.column}`).join(",");
  // These answers were about the earlier columns.
  for (const parameter of ["column", "series", "totals"]) delete answers[parameter];
}

function chooseSeries() {
  const ticked = [...preview.querySelectorAll("[data-series]:checked")];
  answers.series = ticked.map((box) => box.dataset.series).join(",");
}

form.addEventListener("change", ({ target: changed }) => {
  if ([file, kind].includes(changed)) return startOver();
  if (changed.dataset.column) chooseColumns(changed);
  if (changed.dataset.series) chooseSeries();
  runPreview();
});
document.querySelector("#start-over").addEventListener("click", startOver);

form.addEventListener("periodchosen", (event) => {
  event.preventDefault();
  setPeriod(event.detail);
});

form.addEventListener("submit", (event) => {
  event.preventDefault();
  submitOnce(form, async () => {
    await upload();
    form.reset();
    await Promise.all([startOver(), refresh()]);
    toast("Imported. It can be undone in the list below.");
  });
});

// Accept a file dropped anywhere on the page. Otherwise a near miss would make the browser open the
// file.
document.addEventListener("dragover", (event) => event.preventDefault());
document.addEventListener("drop", (event) => {
  if (!event.dataTransfer.files.length) return;
  event.preventDefault();
  if (event.dataTransfer.files.length > 1) return toast("Drop one file at a time.");
  file.files = event.dataTransfer.files;
  startOver();
});

runPreview();
