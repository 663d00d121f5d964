// Tracks which bottles an action applies to: those that are ticked, or all that the search finds.

import { Problem, call } from "./api.js";

const boxes = () => [...document.querySelectorAll("[data-choice]")];
const ticked = () => boxes().filter((box) => box.checked);
const chooseAllBox = () => document.querySelector("[data-choose-all]:checked");
const count = () => Number(chooseAllBox()?.dataset.chooseAll ?? ticked().length);

// The selection when the open dialog was opened. The list behind the dialog may change meanwhile.
let dialogSelection;
let search = location.search;

export async function chosenBottles() {
  if (dialogSelection.bottles) return dialogSelection.bottles;
  const bottles = await call("GET", `/selection${location.search}`);
  if (bottles.length === dialogSelection.count) return bottles;
  throw new Problem({ detail: `The search now finds ${bottles.length} bottles. Cancel, and look again.` });
}

export function clearChoice() {
  for (const box of document.querySelectorAll("[data-choice], [data-choose-all]")) {
    box.checked = box.defaultChecked;
  }
  showSelection();
}

function showSelection() {
  const words = `${count().toLocaleString("en")} ${count() === 1 ? "bottle" : "bottles"}`;
  for (const label of document.querySelectorAll("[data-chosen]")) {
    if (!label.closest("dialog[open]")) label.textContent = words;
  }
  document.querySelector("#bulk")?.toggleAttribute("hidden", count() === 0);
  const page = document.querySelector("[data-choose-page]");
  if (page) {
    page.checked = ticked().length === boxes().length;
    page.indeterminate = !page.checked && ticked().length > 0;
  }
}

document.addEventListener("change", ({ target: box }) => {
  if (!box.matches("[data-choice], [data-choose-page], [data-choose-all]")) return;
  if (!box.matches("[data-choice]")) for (const each of boxes()) each.checked = box.checked;
  if (!box.checked && chooseAllBox()) chooseAllBox().checked = false;
  showSelection();
});

document.addEventListener("click", ({ target }) => {
  if (!target.closest("[data-open]")) return;
  dialogSelection = { count: count(), bottles: chooseAllBox() ? undefined : ticked().map((box) => box.value) };
});

document.addEventListener("refreshed", () => {
  if (search === location.search) showSelection();
  else clearChoice();
  search = location.search;
});

showSelection();
