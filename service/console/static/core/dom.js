// Building elements. A string is always text, never markup.

/**
 * h("a.button", { href, onclick }, "Text"). `vars` sets CSS variables, and `key` names a control so that
 * `fill` can give the focus back to it. An attribute or a child that is null or false is left out.
 */
export function h(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  return build(document.createElement(tag || "div"), classes, children);
}

export function svg(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  return build(document.createElementNS("http://www.w3.org/2000/svg", tag), classes, children);
}

function build(element, classes, children) {
  const { vars = {}, key, ...attributes } = children[0]?.constructor === Object ? children.shift() : {};
  for (const [name, value] of Object.entries(attributes)) {
    if (!isGiven(value)) continue;
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else element.setAttribute(name, value === true ? "" : value);
  }
  for (const [name, value] of Object.entries(vars)) element.style.setProperty(`--${name}`, value);
  if (key) element.dataset.key = key;
  element.classList.add(...classes);
  element.append(...flatten(children));
  return element;
}

const isGiven = (value) => value != null && value !== false;
const flatten = (children) => children.flat(Infinity).filter(isGiven);

/** Replaces an element's children, and keeps the keyboard's place among them. */
export function fill(element, ...children) {
  const focused = element.contains(document.activeElement) && document.activeElement;
  element.replaceChildren(...flatten(children));
  if (focused) {
    const twin = focused.dataset.key && element.querySelector(`[data-key="${CSS.escape(focused.dataset.key)}"]`);
    const heir = twin || (focused.isConnected ? focused : Object.assign(element, { tabIndex: -1 }));
    heir.focus({ preventScroll: true });
  }
  return element;
}

/** Tells a screen reader of a change that happened away from the focus. */
export function announce(text) {
  document.getElementById("announcer").textContent = text;
}
