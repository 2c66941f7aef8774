// The hourly products of threshold monitoring.

import { get, go } from "./api.js";
import { button, el, fill, labelled, note, select } from "./dom.js";

const urlOf = (parts) => `/api/monitor/${parts.map(encodeURIComponent).join("/")}`;

export async function monitor(page, asked) {
  const { names, name, hours, hour, pictures, numbers } = await get("monitor", asked);
  if (!hour) return fill(page, note("No products yet: see `rst monitor --help`."));
  const show = (changes) => go("monitor", { name, hour, ...changes });
  const bound = (key, value) => ({ value, onchange: ({ target }) => show({ [key]: target.value }) });
  const step = (text, by) => {
    const other = hours[hours.indexOf(hour) + by];
    return button(text, () => show({ hour: other }), { disabled: !other });
  };
  const bar = el(
    "div.bar",
    {},
    labelled("Targets", select(names, bound("name", name))),
    labelled("Hour, UTC", select(hours, bound("hour", hour))),
    step("Earlier", 1),
    step("Later", -1),
    el("span.end"),
    numbers.map((parts) => el("a", { href: urlOf(parts), download: parts.join("_") }, parts.at(-1))),
  );
  const picture = (parts) =>
    el("a.card", { href: urlOf(parts) }, el("img", { src: urlOf(parts), alt: parts.at(-1) }));
  fill(page, bar, el("div.gallery", {}, pictures.map(picture)));
}
