// Lets a barcode scanner type the GS1 group separator, which ends a serial number or a batch number.
// Scanners send it as Ctrl+] or as Alt+029, and a browser would drop both.

const SEPARATOR = "\x1D";

// The digits that have been typed since Alt was pressed.
let altCode = "";

function typeSeparator({ target }) {
  if (!target.matches("input[type=search], input[type=text], input:not([type]), textarea")) return;
  target.setRangeText(SEPARATOR, target.selectionStart, target.selectionEnd, "end");
  target.dispatchEvent(new Event("input", { bubbles: true }));
}

document.addEventListener("keydown", (event) => {
  // Many keyboards type a plain ] with AltGr, which Windows reports as Ctrl and Alt together.
  const isControl = event.ctrlKey && !event.altKey && !event.getModifierState("AltGraph");
  if (isControl && (event.key === "]" || event.code === "BracketRight")) {
    event.preventDefault();
    typeSeparator(event);
  }
  const digit = event.altKey && /^(?:Numpad|Digit)(\d)$/.exec(event.code)?.[1];
  altCode = digit ? altCode + digit : "";
  // Otherwise Alt+2 would go to the browser's second tab.
  if (/^0+(2|29)?$/.test(altCode)) event.preventDefault();
  if (/^0+29$/.test(altCode)) typeSeparator(event);
});
