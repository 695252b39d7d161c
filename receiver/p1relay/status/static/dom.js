// DOM helpers. They insert only text nodes, since the content security policy forbids HTML strings.

export function fromTemplate(id) {
  return document.getElementById(id).content.firstElementChild.cloneNode(true);
}

// Leaves unchanged text alone, so that it can be selected and a screen reader keeps its place.
export function setText(root, selector, text) {
  const element = root.querySelector(selector);
  if (element.textContent !== text) element.textContent = text;
}

// Like `setText`, but shows text between backticks as <code>.
export function setProse(root, selector, text) {
  const element = root.querySelector(selector);
  if (element.dataset.source === text) return;
  element.dataset.source = text;
  const asCode = (part) => Object.assign(document.createElement("code"), { textContent: part });
  element.replaceChildren(
    ...text.split(/`([^`]+)`/).map((part, index) => (index % 2 ? asCode(part) : part)),
  );
}

// Keeps one copy of the template in `parent` for each item.
export function setList(parent, templateId, items, show) {
  while (parent.children.length > items.length) parent.lastElementChild.remove();
  while (parent.children.length < items.length) parent.append(fromTemplate(templateId));
  items.forEach((item, index) => show(parent.children[index], item));
}

export function svg(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}
