import { key } from "../api.js";
import { field, h } from "../dom.js";

export function keyView(_, { open, refusedKey }) {
  function onsubmit(event) {
    event.preventDefault();
    key.set(new FormData(event.target).get("key").trim());
    open();
  }

  const refusal = h("p", { class: "notice error", role: "alert" }, "That key was refused.");
  const element = h(
    "div",
    null,
    h("h1", null, "This service needs a key"),
    refusedKey && key.get() && refusal,
    h("p", { class: "note" }, "TEC_READ_KEY is enough. It is kept until you close this tab."),
    h(
      "form",
      { onsubmit },
      field("Key", { name: "key", type: "password", required: true, autofocus: true }),
      h("button", { class: "primary" }, "Open"),
    ),
  );
  return { title: "Key", element, load: async () => () => {} };
}
