// A study's page: its charts, and its buttons.

import { drawCharts } from "./charts.js";
import { refresh } from "./live.js";

const source = document.getElementById("chart-data");
const draw = () => drawCharts(JSON.parse(source.textContent));
source.addEventListener("updated", draw);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", draw);
draw();

async function change(fields) {
  const name = document.querySelector("[data-study]").dataset.study;
  const refusal = document.getElementById("refusal");
  try {
    const response = await fetch(`${document.body.dataset.root}/v1/studies/${name}`, {
      method: "PATCH",
      headers: { "Content-Type": "application/json" },
      body: JSON.stringify(fields),
    });
    refusal.textContent = response.ok ? "" : (await response.json()).detail;
  } catch {
    refusal.textContent = "The server does not answer.";
  }
  await refresh();
}

async function copy(button) {
  if (navigator.clipboard) {
    await navigator.clipboard.writeText(button.dataset.copy);
  } else {
    // Over plain HTTP to another machine, a browser offers the older way only.
    const fill = (event) => {
      event.clipboardData.setData("text/plain", button.dataset.copy);
      event.preventDefault();
    };
    document.addEventListener("copy", fill, { once: true });
    document.execCommand("copy");
  }
  button.textContent = "Copied";
}

document.addEventListener("click", ({ target }) => {
  if (target.id === "pause") change({ paused: JSON.parse(target.dataset.paused) });
  if (target.id === "copy") copy(target);
});

document.getElementById("extend")?.addEventListener("submit", (event) => {
  event.preventDefault();
  change({ budget: document.getElementById("budget").valueAsNumber });
});
