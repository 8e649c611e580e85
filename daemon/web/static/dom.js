// Building blocks. Text only ever becomes text nodes, so nothing that a user wrote is read as markup.

export const byId = (id) => document.getElementById(id);

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children.filter((child) => child || child === 0));
  return node;
}

export const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

// Leaves what has not changed alone, so that focus and selected text survive a refresh.
export function show(parent, ...children) {
  const nodes = children.filter(Boolean).map((child) => (child instanceof Node ? child : new Text(child)));
  nodes.forEach((node, at) => {
    const old = parent.childNodes[at];
    if (!old) parent.append(node);
    else if (!old.isEqualNode(node)) old.replaceWith(node);
  });
  while (parent.childNodes.length > nodes.length) parent.lastChild.remove();
}

export function banner(id, text) {
  byId(id).hidden = !text;
  show(byId(id), text);
}

export function choices(id, onChange) {
  byId(id).addEventListener("click", ({ target }) => {
    if (!target.matches("button")) return;
    for (const button of byId(id).children) button.setAttribute("aria-pressed", button === target);
    onChange();
  });
  return () => byId(id).querySelector("[aria-pressed=true]").value;
}

export const empty = (text) => html("p", { class: "empty" }, text);
