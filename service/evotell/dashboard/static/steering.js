// The buttons and forms with which an admin changes a study.

import { refresh } from "./live.js";

const byId = (id) => document.getElementById(id);

/** Returns the server's reply, or throws its reason for refusing. */
async function call(method, verb, body) {
  const name = document.querySelector("[data-study]").dataset.study;
  const response = await fetch(`${document.body.dataset.root}/v1/studies/${name}${verb}`, {
    method,
    headers: { "Content-Type": "application/json" },
    body: body && JSON.stringify(body),
  }).catch(() => {
    throw new Error("The server does not answer.");
  });
  const reply = await response.json();
  if (!response.ok) throw new Error(reply.detail);
  return reply;
}

/** Shows in `slot` what the action has returned, or why it has failed. */
async function attempt(slot, action) {
  try {
    const outcome = await action();
    slot.textContent = typeof outcome === "string" ? outcome : "";
    slot.classList.remove("error");
  } catch (error) {
    slot.textContent = error.message;
    slot.classList.add("error");
    slot.scrollIntoView({ block: "nearest" });
  }
  await refresh();
}

function onSubmit(id, action) {
  byId(id)?.addEventListener("submit", (event) => {
    event.preventDefault();
    attempt(event.target.querySelector(".outcome") ?? byId("refusal"), () => action(event.target));
  });
}

/** Only the edited fields are sent, so that a change made elsewhere meanwhile stays. */
async function applyRanges(form) {
  const edited = [...form.querySelectorAll("input")].filter((input) => input.value !== input.defaultValue);
  const study = await call("GET", "");
  const change = {};
  for (const input of edited) {
    const { list, name, field } = input.dataset;
    change[list] = study[list];
    study[list].find((item) => item.name === name)[field] = input.value === "" ? null : input.valueAsNumber;
  }
  const changed = await call("PATCH", "", change);
  for (const input of edited) input.defaultValue = input.value;
  return changed.version > study.version ? `Changed ${changed.changes.at(-1).summary}.` : "Nothing has changed.";
}

async function enqueue() {
  const reply = await call("POST", "/enqueue", { points: [JSON.parse(byId("design").value)] });
  return reply.added ? "It is handed out next, as the budget allows." : "It has been tried, or is waiting already.";
}

onSubmit("extend", () => call("PATCH", "", { budget: byId("budget").valueAsNumber }));
onSubmit("ranges", applyRanges);
onSubmit("enqueue", enqueue);

document.addEventListener("click", ({ target }) => {
  const { paused, withdraw, question } = target.dataset;
  if (paused) attempt(byId("refusal"), () => call("PATCH", "", { paused: JSON.parse(paused) }));
  if (withdraw && confirm(question)) attempt(byId("refusal"), () => call("POST", "/withdraw", JSON.parse(withdraw)));
});
