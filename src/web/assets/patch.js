// Makes an element match a fresh copy of itself, changing as little as it can, so that focus,
// scrolling, ticked boxes and half-typed text all survive.

export function patch(old, fresh) {
  if (old.nodeType !== Node.ELEMENT_NODE) {
    if (old.nodeValue !== fresh.nodeValue) old.nodeValue = fresh.nodeValue;
    return;
  }
  if (old.matches("dialog[open], [data-keep]")) return;
  for (const name of old.getAttributeNames()) {
    if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  patchChildren(old, fresh);
}

// Children are paired in order among those of the same kind. A row with an id is a kind of its
// own, so a tick never slides to another bottle.
const kind = (node) => `${node.nodeName}#${node.id ?? ""}#${node.hasAttribute?.("data-keep")}`;

function patchChildren(old, fresh) {
  const unmatched = new Map();
  for (const node of old.childNodes) {
    if (!unmatched.has(kind(node))) unmatched.set(kind(node), []);
    unmatched.get(kind(node)).push(node);
  }
  const wanted = [...fresh.childNodes].map((node) => {
    const match = unmatched.get(kind(node))?.shift();
    if (match) patch(match, node);
    return match ?? node;
  });
  for (const node of [...unmatched.values()].flat()) node.remove();
  // Moving an element would take its focus away, so text nodes in the way are removed and put back
  // instead.
  let next = old.firstChild;
  for (const node of wanted) {
    while (next && next !== node && next.nodeType === Node.TEXT_NODE) {
      const text = next;
      next = text.nextSibling;
      text.remove();
    }
    if (node === next) next = next.nextSibling;
    else old.insertBefore(node, next);
  }
}
