// Making and updating elements. Strings only ever become text nodes, so that users' text stays text.

export const byId = (id) => document.getElementById(id);

// Children that are null or false are left out.
export function element(tag, attributes = {}, ...children) {
  const made = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== null) made.setAttribute(name, value);
  }
  made.append(...children.filter((child) => child !== null && child !== false));
  return made;
}

// These two leave an unchanged element alone, which keeps the focus, a selection, and a screen reader's peace.
export function setText(target, text) {
  if (target.textContent !== text) target.textContent = text;
}

export function setChildren(target, children) {
  const old = [...target.children];
  children.forEach((child, i) => {
    if (!old[i]) target.append(child);
    else if (!old[i].isEqualNode(child)) old[i].replaceWith(child);
  });
  old.slice(children.length).forEach((child) => child.remove());
}

// Show a message, or hide the element if there is none.
export function showText(target, text) {
  setText(target, text ?? "");
  target.hidden = !text;
}

export const channelLink = (channel, text) => element("a", { href: `#channel=${channel}` }, text);

// For a <dl>, from pairs of a term and its value. Pairs without a value are left out.
export const facts = (pairs) =>
  pairs
    .filter(([, value]) => value)
    .map(([term, value]) => element("div", {}, element("dt", {}, term), element("dd", {}, value)));

// A group of buttons of which one is pressed.
export class Choice {
  constructor(id, onChange) {
    this.group = byId(id);
    this.value = this.group.querySelector("[aria-pressed]").value;
    this.set(this.value);
    this.group.addEventListener("click", ({ target }) => {
      if (!target.value) return;
      this.set(target.value);
      onChange();
    });
  }

  set(value) {
    this.value = value;
    for (const button of this.group.children) button.setAttribute("aria-pressed", button.value === value);
  }

  button(value) {
    return this.group.querySelector(`[value="${value}"]`);
  }
}

// The style sheet's colours and sizes, for drawing on a canvas.
export function palette() {
  const style = getComputedStyle(document.documentElement);
  const rem = parseFloat(style.fontSize);
  const names = ["card", "well", "line", "text", "muted", "accent", "model", "mark", "bad"];
  const colors = Object.fromEntries(names.map((name) => [name, style.getPropertyValue(`--${name}`).trim()]));
  return { ...colors, rem, font: `${0.78 * rem}px ${style.fontFamily}` };
}

// Clear a canvas and give it a size in CSS pixels, sharp on any screen.
export function freshContext(canvas, width, height) {
  canvas.width = Math.round(width * devicePixelRatio);
  canvas.height = Math.round(height * devicePixelRatio);
  canvas.style.width = `${width}px`;
  canvas.style.height = `${height}px`;
  const context = canvas.getContext("2d");
  context.scale(devicePixelRatio, devicePixelRatio);
  return context;
}
