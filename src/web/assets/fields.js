// Converts between a form's fields and the API's JSON. Times are typed and shown in the service's
// time zone, whatever the browser's is.

import { chosenBottles } from "./selection.js";

const wallTimeFormat = new Intl.DateTimeFormat("en", {
  timeZone: document.body.dataset.timeZone,
  hourCycle: "h23",
  year: "numeric",
  ...Object.fromEntries(["month", "day", "hour", "minute", "second"].map((part) => [part, "2-digit"])),
});

/** A moment in the service's time zone, in the form that a datetime-local field takes. */
export function toWallTime(moment) {
  const parts = wallTimeFormat.formatToParts(new Date(moment));
  const { year, month, day, hour, minute, second } = Object.fromEntries(parts.map((p) => [p.type, p.value]));
  return `${year.padStart(4, "0")}-${month}-${day}T${hour}:${minute}:${second}`;
}

function fromWallTime(text) {
  const wall = Date.parse(`${text}Z`);
  const offsetAt = (moment) => Date.parse(`${toWallTime(moment)}Z`) - moment;
  // The offset is looked up twice, in case the first guess fell on the other side of a change of
  // clocks.
  return new Date(wall - offsetAt(wall - offsetAt(wall))).toISOString();
}

const VALUE_READERS = {
  number: (field) => Number(field.value),
  difference: (field) => Number(field.value) / (field.dataset.unit === "°F" ? 1.8 : 1),
  lines: (field) => field.value.split("\n").map((line) => line.trim()).filter(Boolean),
  selection: chosenBottles,
  checkbox: (field) => field.checked,
  "datetime-local": (field) => fromWallTime(field.value),
};

/** The named fields as an object. An empty one is left out, or is null if it is `data-nullable`. */
export async function readFields(form) {
  const values = {};
  for (const field of form.querySelectorAll("[name]:enabled")) {
    const kind = field.dataset.as ?? field.type;
    if (field.value !== "" || kind === "lines" || kind === "selection") {
      values[field.name] = kind in VALUE_READERS ? await VALUE_READERS[kind](field) : field.value;
    } else if ("nullable" in field.dataset) {
      values[field.name] = null;
    }
  }
  return values;
}

export function fillFields(form, values) {
  for (const field of form.querySelectorAll("[name]")) {
    const value = values[field.name];
    if (value === undefined) continue;
    field.value = field.type === "datetime-local" && value ? toWallTime(value) : value;
  }
}
