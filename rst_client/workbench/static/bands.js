// Spectral bands over days.

import { get, go } from "./api.js";
import { Chart } from "./chart.js";
import { el, fill, labelled, note, select } from "./dom.js";

export async function bands(page, asked) {
  const channels = await get("bands");
  if (!channels.length) {
    return fill(page, note("There are no spectra in this archive. `rst spectra pull` fetches them."));
  }
  const choices = { channel: channels[0], days: "7", until: "", ...asked };
  const bound = (name) => ({
    value: choices[name],
    onchange: ({ target }) => go("bands", { ...choices, [name]: target.value }),
  });
  const draw = () => chart.show(get("bands/chart", choices));
  const chart = new Chart(null, draw);
  const bar = el(
    "div.bar",
    {},
    labelled("Channel", select(channels, bound("channel"))),
    labelled("Days", select(["1", "3", "7", "30", "90"], bound("days"))),
    labelled("Until", el("input", { placeholder: "the latest", ...bound("until") })),
  );
  fill(page, bar, chart.element);
  await draw();
}
