// Turns a status into things that each have a level, a word for their state, and text for the filter.
// cmd/spangate/internal/watch/model.go judges them in the same way.

// The levels, worst first. Each has a shape of its own.
const rank = {bad: 0, wait: 1, warn: 2, ok: 3, idle: 4, off: 5};
const levels = {
  up: 'ok', active: 'ok', available: 'ok', aligning: 'wait', pending: 'wait', restricted: 'warn', inactive: 'idle',
};

export const isDown = thing => rank[thing.level] <= rank.wait;
export const isFaulty = thing => rank[thing.level] <= rank.warn;
export const worstFirst = (a, b) => rank[a.level] - rank[b.level];

const collator = new Intl.Collator('en', {numeric: true});
const byName = (a, b) => collator.compare(a.name, b.name);

function judge(thing) {
  if (thing.stopped) return ['off', 'stopped'];
  if (thing.blocked) return ['off', 'blocked'];
  return [levels[thing.state] ?? 'bad', thing.state];
}

function judgeLink(link, level3) {
  if (link.stopped) return judge(link);
  if (link.monitor) return ['idle', 'monitor'];
  if (link.state !== 'up') return judge(link);
  if (level3?.blocked) return ['warn', 'blocked'];
  if (link.outage) return ['warn', 'outage'];
  if (level3?.locally_inhibited || level3?.remotely_inhibited) return ['warn', 'inhibited'];
  if (level3?.state === 'unavailable') return ['wait', 'unavailable'];
  return link.congestion > 0 ? ['warn', 'congested'] : judge(link);
}

function judgeSpan(span) {
  const [level, word] = judge(span);
  if (level === 'off' || !span.alarms?.length) return [level, word];
  return [level === 'ok' ? 'warn' : level, `${span.alarms.join(', ')} alarm`];
}

// An ASP may be a standby, but an AS or a gateway that is inactive carries nothing.
const judgeServer = server => server.state === 'inactive' && !server.blocked ? ['wait', 'inactive'] : judge(server);

function judgeNetwork(network) {
  return network.unavailable_count > 0 ? ['warn', `${network.unavailable_count} of ${network.destination_count} unavailable`] : ['ok', 'available'];
}

function prepare(things, kind, judged, related = () => []) {
  for (const thing of things ?? []) {
    [thing.level, thing.word] = judged(thing);
    thing.kind = kind;
    thing.key = `${kind} ${thing.name}`;
    thing.text = [thing.name, thing.word, thing.state, ...related(thing)].join('\n').toLowerCase();
  }
  return (things ?? []).sort(byName);
}

const index = things => new Map(things.map(thing => [thing.name, thing]));

export function interpret(status) {
  const level3 = index((status.linksets ?? []).flatMap(set => set.links ?? []));
  const asps = prepare(status.asps, 'asp', judge, a => [a.endpoint, a.remote, a.info]);
  const ases = prepare(status.as, 'as', judgeServer, a => a.asps ?? []);
  const aspNamed = index(asps), asNamed = index(ases);
  const links = prepare(status.links, 'link', l => judgeLink(l, level3.get(l.name)),
    l => [l.span, l.protocol, l.as, l.linkset, ...asNamed.get(l.as)?.asps ?? []]);
  const spans = prepare(status.spans, 'span', judgeSpan, s => [s.driver]);
  const linksets = prepare(status.linksets, 'linkset', judge, s => [s.network, s.adjacent]);
  const gateways = prepare(status.gateways, 'gateway', judgeServer, g => [g.remote]);
  const networks = prepare(status.networks, 'network', judgeNetwork, n => [n.point_code]);

  const spanNamed = index(spans), setNamed = index(linksets), networkNamed = index(networks);
  for (const holder of [...spans, ...ases, ...linksets]) holder.members = [];
  for (const link of links) {
    for (const holder of [spanNamed.get(link.span), asNamed.get(link.as), setNamed.get(link.linkset)]) holder?.members.push(link);
  }
  for (const set of linksets) {
    if (set.members.length > 0 && set.members.every(l => l.stopped)) [set.level, set.word] = ['off', 'stopped'];
  }
  for (const as of ases) {
    as.routing = as.m3ua ?? as.sua;
    as.network = networkNamed.get(as.routing?.network);
    as.processes = (as.asps ?? []).map(name => aspNamed.get(name)).filter(Boolean);
  }
  const all = [...spans, ...links, ...ases, ...asps, ...linksets, ...gateways, ...networks];
  return {status, spans, links, ases, asps, linksets, gateways, networks, all, linkNamed: index(links)};
}

// A thing passes the filter if it holds every word.
export function sieve(filter, faultsOnly) {
  const words = filter.toLowerCase().split(/\s+/).filter(Boolean);
  const holds = text => words.every(word => text.includes(word));
  return {
    narrowed: faultsOnly || words.length > 0,
    passes: thing => (!faultsOnly || isFaulty(thing)) && holds(thing.text),
    mentions: (...texts) => holds(texts.join('\n').toLowerCase()),
  };
}
