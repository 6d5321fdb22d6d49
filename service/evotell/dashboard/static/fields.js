// What has been typed into a form. The boxes for numbers are plain text, since a browser's own kind
// drops the characters that it does not expect, and so turns 1,5 into 15.
"use strict";

const NUMBER = /^[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?$/i;
const PERHAPS_THOUSANDS = /^[-+]?[1-9]\d{0,2}[.,]\d{3}$/;

const labelOf = (field) => field.getAttribute("aria-label") ?? field.labels[0].textContent.trim();

/** Whether a field differs from what the server filled in. */
function isEdited(field) {
  if (!field.options) return field.value !== field.defaultValue;
  return field.selectedIndex !== Math.max([...field.options].findIndex((option) => option.defaultSelected), 0);
}

function refuseField(field, rule) {
  field.focus();
  throw new Error(`${labelOf(field)}: ${rule}.`);
}

/** Reads a decimal point or a decimal comma, and throws where two readings are possible. */
function readNumber(input) {
  const text = input.value.trim().replaceAll("−", "-");
  const number = Number(text.replace(",", "."));
  const isWhole = "whole" in input.dataset;
  if (!text) return input.required ? refuseField(input, "needs a number, and is empty") : null;
  if (PERHAPS_THOUSANDS.test(text) && (isWhole || text.includes(","))) {
    refuseField(input, `"${text}" may be ${text.replace(/[.,]/, "")} or ${number}; write one of these`);
  }
  if (!NUMBER.test(text) || !(isWhole ? Number.isSafeInteger : Number.isFinite)(number)) {
    refuseField(input, `must be ${isWhole ? "a whole number such as 1500" : "a number such as 1500.5 or 2e-3"}, got "${text}"`);
  }
  return number;
}

// The filters of the table of trials go to the server in its own spelling of numbers.
document.addEventListener("submit", (event) => {
  if (!event.target.matches(".filters")) return;
  try {
    for (const input of event.target.querySelectorAll("[data-number]")) input.value = readNumber(input) ?? "";
  } catch (error) {
    event.preventDefault();
    event.target.querySelector(".error").textContent = error.message;
  }
});
