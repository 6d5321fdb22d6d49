% A worker in Octave:  octave-cli evaluator.m http://127.0.0.1:8000 NAME
1;

function value = simulate(params)
  if params.x > 4
    error("the solver diverged");
  end
  value = (params.x - 1)^2 + (params.y + 2)^2;
end

% Octave's webwrite sends forms only, so this calls curl. Every repeat of a request carries the
% same key, so a lost reply costs no trial.
function reply = post(verb, json)
  setenv("URL", sprintf("%s/v1/studies/%s/%s", argv(){1:2}, verb));
  setenv("BODY", json);
  setenv("KEY", hash("md5", sprintf("%s %d %.6f", gethostname(), getpid(), time())));
  while true
    [failed, answer] = system(['curl -s -m 60 -w "%{http_code}" "$URL" -d "$BODY" ' ...
                               '-H "Idempotency-Key: $KEY" -H "Content-Type: application/json"']);
    if !failed && !any(strcmp(answer(end-2:end), {"502", "503", "504"}))
      break;
    end
    pause(1);
  end
  if !strcmp(answer(end-2:end), "200")
    error("%s", answer);
  end
  reply = jsondecode(answer(1:end-3));
end

while true
  reply = post("ask", jsonencode(struct("wait", 20)));
  if !isempty(reply.trials)
    trial = reply.trials(1);
    try
      % Not jsonencode here: it writes a value below 1e-15 as 0.
      json = sprintf('{"results": {"id": %d, "value": %.17g}}', trial.id, simulate(trial.params));
      json = strrep(json, "Inf", "Infinity");
    catch failure
      json = jsonencode(struct("results", struct("id", trial.id, "error", failure.message)));
    end
    post("tell", json);
  elseif strcmp(reply.state, "finished")
    break;
  else
    pause(reply.retry_after);
  end
end
