// The button that copies the best parameters.
"use strict";

document.addEventListener("click", async ({ target: button }) => {
  if (!button.dataset.copy) return;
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
});
