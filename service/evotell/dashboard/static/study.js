// A study's page: its charts, and the button that copies the best parameters.

import { drawCharts } from "./charts.js";
import "./live.js";
import "./steering.js";

const source = document.getElementById("chart-data");
const draw = () => drawCharts(JSON.parse(source.textContent));
source.addEventListener("updated", draw);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", draw);
draw();
document.getElementById("layout").addEventListener("updated", () => location.reload());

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
  if (target.id === "copy") copy(target);
});
