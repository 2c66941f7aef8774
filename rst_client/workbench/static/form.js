// The config's tables and fields, as the server derives them from the schema.

import { button, el, select } from "./dom.js";

// `opened` holds the names of the unfolded tables. `edit(change, remake)` reports each change.
export function formOf(root, opened, edit) {
  function tableOf(node, removable) {
    const name = node.path.join(".");
    const ontoggle = ({ target }) => (target.open ? opened.add(name) : opened.delete(name));
    return el(
      "details",
      { open: opened.has(name), ontoggle },
      el(node.is_set ? "summary.set" : "summary", {}, name, el("small", {}, node.help)),
      node.children.map((child) => (child.children ? tableOf(child, node.grows) : fieldOf(child))),
      node.grows && adderOf(node),
      (removable || node.is_optional) && button(`Remove ${name}`, () => edit({ path: node.path }, true)),
    );
  }

  function adderOf({ path, grows, children }) {
    const name = grows === "by name" && el("input", { placeholder: "name" });
    function add() {
      const key = name ? name.value.trim() : children.length;
      if (key === "") return name.focus();
      opened.add([...path, key].join("."));
      return edit({ path: [...path, key], new_table: true }, true);
    }
    return el("div.bar", {}, name, button(`Add to ${path.join(".")}`, add));
  }

  function fieldOf({ path, text, choices, help, bounds, is_text, is_list, default: fallback }) {
    const remake = path.at(-1) === "url"; // which decides a source's other keys
    const onchange = ({ target }) => edit({ path, text: target.value, is_text, is_list }, remake);
    const properties = { name: path.join("."), value: text, onchange };
    const control = choices.length
      ? select([["", fallback ? `default: ${fallback}` : "unset"], ...choices], properties)
      : el("input", { ...properties, placeholder: fallback, spellcheck: false });
    const explanation = el("small", {}, help, bounds && ` (${bounds})`);
    return el("label.field", {}, el("code", {}, path.at(-1)), control, explanation);
  }

  return root.children.map((child) => tableOf(child, false));
}
