// A trial's page: its outputs against the measurements.

import { drawFits } from "./charts.js";

drawFits(JSON.parse(document.getElementById("chart-data").textContent));
