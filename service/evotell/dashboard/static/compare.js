// The page that compares studies.

import { drawComparison } from "./charts.js";
import "./live.js";

const source = document.getElementById("chart-data");
const draw = () => drawComparison(JSON.parse(source.textContent));
source.addEventListener("updated", draw);
draw();
