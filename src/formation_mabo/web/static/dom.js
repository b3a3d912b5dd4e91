// Small helpers for the document. Whatever comes from the fleet enters it through these, and only as text.

export const byId = (id) => document.getElementById(id);

/** `children` are nodes or strings. */
export function element(tag, className = "", ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children);
  return node;
}

/** It leaves an unchanged node alone, so that text can be selected while updates come. */
export function show(node, text, tone = "plain") {
  if (node.textContent !== text) node.textContent = text;
  if (node.dataset.tone !== tone) node.dataset.tone = tone;
}

export const row = (tag, cells) => element("tr", "", ...cells.map((cell) => element(tag, "", cell)));

export const sentence = (text) => text && text[0].toUpperCase() + text.slice(1) + (text.endsWith(".") ? "" : ".");
