// Asks the gateway, one request of each kind at a time, and puts the answers in the view.
import {interpret, isDown} from './model.js';

const second = 1000;
const statusPatience = 4 * second, doctorPatience = 60 * second;
// A diagnosis listens to lines, so it waits this long after the last: if what is down has changed, and if it has not.
const doctorSoonest = 10 * second, doctorLatest = 60 * second;
const linksEachSecond = 1000, longestInterval = 5 * second, hiddenInterval = 10 * second;

async function ask(route, patience) {
  // Not relative to the document, whose address may hold the token: fetch refuses such an address.
  const address = new URL(route, location.origin + location.pathname);
  try {
    const response = await fetch(address, {cache: 'no-store', signal: AbortSignal.timeout(patience)});
    if (!response.ok) throw new Error(response.status === 401 ? 'it refuses the token; reload to give another' : `it says HTTP ${response.status}`);
    return {body: await response.json(), date: Date.parse(response.headers.get('Date'))};
  } catch (error) {
    throw new Error({TimeoutError: `no reply within ${patience / second} s`, TypeError: 'the connection failed'}[error.name] ?? error.message);
  }
}

function doctor(view, changed) {
  let busy = false, askedAbout = '', ended = -Infinity;
  return async () => {
    const down = view.model.all.filter(isDown).map(thing => thing.key).join('\n');
    if (!down) [view.diagnosis, askedAbout] = [null, ''];
    if (!down || busy || document.hidden || performance.now() - ended < (down === askedAbout ? doctorLatest : doctorSoonest)) return;
    [busy, askedAbout] = [true, down];
    try {
      view.diagnosis = {...(await ask('v1/doctor', doctorPatience)).body, time: Date.now()};
    } catch (error) {
      [view.diagnosis, askedAbout] = [{error: error.message}, ''];
    }
    [busy, ended] = [false, performance.now()];
    changed();
  };
}

export function follow(view, changed) {
  const consult = doctor(view, changed);
  let timer = null;
  async function poll() {
    timer = null;
    const began = performance.now();
    try {
      const alarms = ask('v1/alarms', statusPatience).then(answer => answer.body ?? [], () => null);
      const {body, date} = await ask('v1/status', statusPatience), now = performance.now();
      view.alarms = await alarms;
      view.model = interpret(body);
      view.history.record(view.model, now);
      view.interval = Math.min(longestInterval, second * Math.max(1, Math.ceil(view.model.links.length / linksEachSecond)));
      // The ages of alarms go by the gateway's clock, which a wall display's may not match.
      [view.silence, view.answered, view.gatewayTime] = [null, Date.now(), date || Date.now()];
      consult();
    } catch (error) {
      view.silence = error.message;
      view.history.interrupt();
    }
    timer = setTimeout(poll, Math.max(second / 4, (document.hidden ? hiddenInterval : view.interval) - (performance.now() - began)));
    changed();
  }
  document.addEventListener('visibilitychange', () => {
    if (document.hidden || timer === null) return;
    clearTimeout(timer);
    poll();
  });
  poll();
}
