// Builds elements. Strings only ever become text or attribute values, so a node's id is never markup.

function fill(element, attributes, children) {
  assign(element, attributes);
  element.append(...children.filter((child) => child != null));
  return element;
}

export const byId = (id) => document.getElementById(id);

export const html = (tag, attributes = {}, ...children) =>
  fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** Sets attributes, and custom properties for names that start with "--". Null removes one. */
export function assign(element, attributes) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("--")) element.style.setProperty(name, value);
    else if (value == null) element.removeAttribute(name);
    else if (element.getAttribute(name) !== String(value)) element.setAttribute(name, value);
  }
}

/** Leaves equal text alone, so that a selection survives and a screen reader stays quiet. */
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/** Returns a test of whether its arguments differ from those of the call before. */
export function changeDetector() {
  let last;
  return (...values) => {
    const key = JSON.stringify(values);
    const changed = key !== last;
    last = key;
    return changed;
  };
}
