// Builds elements. Text only ever becomes text nodes, so nothing that a user wrote is read as markup.

const URGENT = "⚠ ALARM · ";

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(name, value);
    else if (value !== false && value != null) node.setAttribute(name, value);
  }
  node.append(...children.flat().filter((child) => child != null && child !== false && child !== ""));
  return node;
}

/** An attribute that is a function listens to the event of that name. */
export const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** Shows a template of the page without what belongs to another `mode`, and returns its parts by name. */
export function mount(id, mode = "") {
  const main = document.querySelector("main");
  main.replaceChildren(document.getElementById(id).content.cloneNode(true));
  main.className = mode;
  for (const node of main.querySelectorAll("[data-mode]")) if (node.dataset.mode !== mode) node.remove();
  return partsOf(main);
}

export const partsOf = (parent) =>
  Object.fromEntries([...parent.querySelectorAll("[data-part]")].map((node) => [node.dataset.part, node]));

/** Replaces only the children that differ, so that focus, a selection and a click survive an update. */
export function patch(parent, children) {
  children.forEach((child, index) => {
    const old = parent.children[index];
    if (!old) parent.append(child);
    else if (old.isEqualNode(child)) return;
    else if (["TABLE", "TR"].includes(old.tagName) && old.cloneNode().isEqualNode(child.cloneNode())) {
      patch(old, [...child.children]);
    } else old.replaceWith(child);
  });
  while (parent.children.length > children.length) parent.lastElementChild.remove();
}

/** Each column is `[heading, class, function from a row to its cell]`. */
export function table(parent, columns, rows, empty, classOf = () => false) {
  const heading = html(
    "tr",
    {},
    columns.map(([name, kind]) => html("th", { class: kind, title: name }, name)),
  );
  const line = (row) =>
    html(
      "tr",
      { class: classOf(row) },
      columns.map(([name, kind, cell]) => html("td", { class: kind, "data-heading": name }, cell(row))),
    );
  patch(parent, [rows.length ? html("table", {}, heading, rows.map(line)) : html("p", { class: "empty" }, empty)]);
}

/** Marks the browser's tab, so that an alarm shows while another is in front. */
export function setUrgency(urgent) {
  const title = `${urgent ? URGENT : ""}${document.title.replace(URGENT, "")}`;
  if (document.title !== title) document.title = title;
}

export function setTitle(name, badges = []) {
  document.title = name ? `${name} · peaktrack` : "peaktrack";
  const title = document.getElementById("title");
  if (title.textContent !== name) title.textContent = name;
  patch(document.getElementById("badges"), badges);
}

/** Two buttons with a label between. `turn` gets -1 or 1, and must not depend on the call that it came with. */
export function pager(parent, label, [before, after], [hasBefore, hasAfter], turn) {
  const button = (text, enabled, by) => html("button", { disabled: !enabled && "", click: () => turn(by) }, text);
  parent.hidden = !hasBefore && !hasAfter;
  patch(parent, [button(before, hasBefore, -1), html("span", {}, label), button(after, hasAfter, 1)]);
}
