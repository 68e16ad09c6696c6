// The verdict, the totals and the traffic.
import {h} from './dom.js';
import {graph} from './graph.js';
import {DISCARDS, ERRORS, RX, RX_BITS, TX, TX_BITS} from './history.js';
import {isDown, isFaulty, worstFirst} from './model.js';
import {count, plural, state} from './words.js';

export function verdict({model, alarms, silence}) {
  if (silence) return {level: 'bad', word: 'No answer'};
  if (!model) return {level: 'idle', word: 'Connecting'};
  const down = model.all.filter(isDown).length, impaired = model.all.filter(isFaulty).length - down;
  const parts = [down > 0 && `${count(down)} not in service`, impaired > 0 && `${count(impaired)} impaired`,
    alarms?.length > 0 && plural(alarms.length, 'alarm')].filter(Boolean);
  if (parts.length > 0) return {level: down > 0 ? 'bad' : 'warn', word: parts.join(', ')};
  return {level: 'ok', word: model.all.some(thing => thing.level === 'off') ? 'No faults' : 'All in service'};
}

const tile = (title, figure, unit, below) =>
  h('div', {class: 'panel tile'}, h('h2', null, title), h('p', null, h('b', null, figure), ` ${unit}`), h('p', {class: 'below'}, below));

function tally(title, things, good) {
  if (things.length === 0) return null;
  const others = new Map();
  for (const {level, word, kind, state: own} of things.filter(thing => thing.level !== 'ok').sort(worstFirst)) {
    const said = kind === 'span' && level !== 'off' ? (own === 'up' ? 'in alarm' : own) : word;
    others.set(said, {level, n: (others.get(said)?.n ?? 0) + 1});
  }
  const working = things.filter(thing => thing.level === 'ok' || thing.level === 'warn').length;
  return tile(title, count(working), `of ${count(things.length)} ${good}`,
    others.size === 0 ? state({level: 'ok', word: `all ${good}`}) : [...others].map(([word, {level, n}]) => state({level, word: `${count(n)} ${word}`})));
}

export function totals({model, history}) {
  const workers = model.status.workers ?? [], passed = history.latest('transit', 1);
  const load = Math.max(0, ...workers.map((_, i) => history.latest(`worker ${i}`, 0))) / 1e4;
  return [
    tally('Spans', model.spans, 'up'), tally('Links', model.links, 'up'), tally('Link sets', model.linksets, 'available'),
    tally('ASes', model.ases, 'active'), tally('ASPs', model.asps, 'active'), tally('Gateways', model.gateways, 'active'),
    model.spans.length > 0 && tile(workers.length > 1 ? `Busiest of ${workers.length} workers` : 'Worker', load.toFixed(load < 10 ? 1 : 0), '% busy',
      passed > 0 ? `${count(history.latest('transit', 0) / passed)} µs mean transit` : 'nothing in transit'),
  ];
}

export function graphs(view) {
  const {model, sieve} = view, links = model.links.filter(sieve.passes);
  const routed = [...model.ases.filter(as => as.routing), ...model.gateways].filter(sieve.passes);
  const of = sieve.narrowed ? `, ${plural(links.length, 'link')}` : '';
  return [
    links.length > 0 && [
      graph(view, `Messages a second${of}`, links, [['in', RX], ['out', TX]]),
      graph(view, `Bits a second${of}`, links, [['in', RX_BITS], ['out', TX_BITS]]),
      graph(view, `Errors a second${of}`, links, [['bad or resent', ERRORS], ['discarded', DISCARDS]]),
    ],
    routed.length > 0 && graph(view, 'M3UA and SUA messages a second', routed, [['in', RX], ['out', TX]]),
  ];
}
