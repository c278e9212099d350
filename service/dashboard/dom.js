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

/** Replace the children, unless they are the same. A link or button that had the focus keeps it. */
export function fill(parent, ...children) {
  const next = h(parent.localName, null, ...children);
  if (next.innerHTML === parent.innerHTML) return;
  const nameOf = (control) => control.href ?? control.name;
  const focused = parent.contains(document.activeElement) && nameOf(document.activeElement);
  parent.replaceChildren(...next.childNodes);
  const again = [...parent.querySelectorAll("a, button")].find((each) => nameOf(each) === focused);
  again?.focus({ preventScroll: true });
}

/**
 * Create a table whose `words` columns align left. `show` takes a cell function per heading.
 * `head` may turn a heading into its cell's attributes and content.
 */
export function table(label, { empty, words = [], head = (name) => [{}, name] }) {
  const content = h("table", { "aria-label": label });
  const nothing = h("p", { class: "empty", hidden: true }, empty);
  const frame = h("div", { class: "scroll", tabindex: 0, role: "region", "aria-label": label });
  const kind = (heading) => (words.includes(heading) ? null : "figure");
  frame.append(content);

  function show(columns, rows) {
    const entries = Object.entries(columns);
    const heads = entries.map(([name]) => {
      const [attributes, content] = head(name);
      return h("th", { scope: "col", class: kind(name), ...attributes }, content);
    });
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

/** Show the parts between backticks as code. */
export const withCode = (text) =>
  text.split(/`([^`]*)`/).map((part, n) => (n % 2 ? h("code", null, part) : part));

export const notices = (findings) =>
  findings.map(({ level, detail }) =>
    h(
      "p",
      { class: `notice ${level}` },
      h("b", null, level === "error" ? "Error: " : "Warning: "),
      withCode(detail),
    ),
  );
