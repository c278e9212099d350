// Builds the page's elements. Text always becomes a text node, so an id cannot inject markup.

export function h(tag, attributes, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes ?? {})) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (value || value === 0) element.setAttribute(name, value);
  }
  element.append(...children.flat().filter((child) => child || child === 0));
  return element;
}

/** Replace the children, unless they are the same. A link that had the focus keeps it. */
export function fill(parent, ...children) {
  const next = h(parent.localName, null, ...children);
  if (next.innerHTML === parent.innerHTML) return;
  const focused = parent.contains(document.activeElement) && document.activeElement.href;
  parent.replaceChildren(...next.childNodes);
  [...parent.querySelectorAll("a")].find((link) => link.href === focused)?.focus({ preventScroll: true });
}

/** Create a table whose `words` columns align left. `show` takes a cell function per heading. */
export function table(label, { empty, words = [] }) {
  const content = h("table", { "aria-label": label });
  const nothing = h("p", { class: "empty", hidden: true }, empty);
  const frame = h("div", { class: "scroll", tabindex: 0, role: "region", "aria-label": label });
  const kind = (heading) => (words.includes(heading) ? null : "figure");
  frame.append(content);

  function show(columns, rows) {
    const entries = Object.entries(columns);
    const heads = entries.map(([name]) => h("th", { scope: "col", class: kind(name) }, name));
    const cells = (row) => entries.map(([name, cell]) => h("td", { class: kind(name) }, cell(row)));
    const body = rows.map((row) => h("tr", null, cells(row)));
    fill(content, h("thead", null, h("tr", null, heads)), h("tbody", null, body));
    frame.hidden = !rows.length;
    nothing.hidden = rows.length > 0;
  }
  return { element: h("div", null, frame, nothing), show };
}

export const section = (title, ...children) =>
  h("section", null, h("h2", null, title), ...children);

export const field = (label, attributes) =>
  h("label", { class: "field" }, label, h("input", { autocomplete: "off", ...attributes }));

export const badge = (text, tone = "") => h("span", { class: `badge ${tone}` }, text);

export const facts = (pairs) =>
  Object.entries(pairs).map(([name, value]) =>
    h("div", null, h("dt", null, name), h("dd", null, value)),
  );

/** Text between backticks in a finding is shown as code. */
export const notices = (findings) =>
  findings.map(({ level, detail }) =>
    h(
      "p",
      { class: `notice ${level}` },
      h("b", null, level === "error" ? "Error: " : "Warning: "),
      detail.split(/`([^`]*)`/).map((part, n) => (n % 2 ? h("code", null, part) : part)),
    ),
  );
