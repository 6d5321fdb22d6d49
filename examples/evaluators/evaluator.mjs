// A worker in JavaScript:  node evaluator.mjs http://127.0.0.1:8000 NAME
import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";

const study = `${process.argv[2]}/v1/studies/${process.argv[3]}`;

function simulate({ x, y }) {
  if (x > 4) throw new Error("the solver diverged");
  return (x - 1) ** 2 + (y + 2) ** 2;
}

// Every repeat of a request carries the same key, so a lost reply costs no trial.
async function post(verb, body) {
  const headers = { "Content-Type": "application/json", "Idempotency-Key": randomUUID() };
  for (;; await sleep(1000)) {
    let response, text;
    try {
      const signal = AbortSignal.timeout(60_000);
      response = await fetch(`${study}/${verb}`, { method: "POST", headers, body: JSON.stringify(body), signal });
      text = await response.text();
    } catch {
      continue;
    }
    if (response.ok) return JSON.parse(text);
    if (![502, 503, 504].includes(response.status)) throw new Error(text);
  }
}

function evaluate({ id, params }) {
  try {
    return { id, value: simulate(params) };
  } catch (error) {
    return { id, error: error.message };
  }
}

let reply = { trials: [] };
while (reply.trials.length > 0 || reply.state !== "finished") {
  await sleep(1000 * (reply.retry_after ?? 0));
  reply = await post("tell", { results: reply.trials.map(evaluate), ask: { wait: 20 } });
}
