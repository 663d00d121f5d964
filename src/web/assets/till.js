// The till page: handles scanned codes and the Sell button. The server renders the decisions.

import { call } from "./api.js";
import { submitOnce } from "./forms.js";
import { visit } from "./live.js";

const scanner = document.querySelector("#scan input");
const basket = document.querySelector("#basket");
const param = (name) => new URLSearchParams(location.search).get(name) ?? "";
const typedCodes = () => param("codes").split("\n").filter(Boolean);
const ticked = () => [...basket.querySelectorAll("[data-decision]:checked")];

function showBasket(codes, sale = "") {
  scanner.focus({ preventScroll: true });
  return visit({ zone: param("zone"), codes: [...new Set(codes)].join("\n"), sale }, { replace: true });
}

function updateSellButton() {
  const count = ticked().length;
  const { sell, override_reason: reason } = basket.elements;
  reason.disabled = !ticked().some((box) => box.dataset.decision === "hold");
  reason.closest("label").hidden = reason.disabled;
  if (reason.disabled) reason.value = "";
  sell.hidden = !basket.querySelector("article");
  sell.disabled = count === 0;
  sell.textContent = count ? `Sell ${count} ${count === 1 ? "bottle" : "bottles"}` : "Tick what to sell";
}

// The unanswered order and its idempotency key. A retry reuses the key, so it cannot sell twice.
let pending;

async function sell() {
  const bottles = ticked().map((box) => box.value);
  const order = { bottles, override_reason: basket.elements.override_reason.value };
  if (pending?.order !== JSON.stringify(order)) {
    pending = { order: JSON.stringify(order), key: crypto.getRandomValues(new Uint32Array(4)).join("-") };
  }
  const sale = await call("POST", "/api/v1/sales", order, { "Idempotency-Key": pending.key });
  pending = undefined;
  await showBasket([], sale.id);
}

scanner.form.addEventListener("submit", (event) => {
  event.preventDefault();
  const code = scanner.value.trim();
  scanner.value = "";
  if (code) showBasket([...typedCodes(), code], param("sale"));
});

basket.addEventListener("submit", (event) => {
  event.preventDefault();
  submitOnce(basket, sell);
});
basket.addEventListener("change", updateSellButton);
document.addEventListener("refreshed", updateSellButton);

document.addEventListener("click", ({ target }) => {
  if (target.dataset.drop) showBasket(typedCodes().filter((code) => code !== target.dataset.drop), param("sale"));
  if ("next" in target.dataset) showBasket(typedCodes());
});

// A scanner types wherever the focus is, and its Enter would press a focused button.
document.addEventListener("keydown", (event) => {
  const isText = event.key?.length === 1 && event.key !== " " && !event.ctrlKey && !event.metaKey;
  if (isText && !event.target.matches("input:not([type=checkbox]), dialog *")) scanner.focus();
});

updateSellButton();
