// The way that messages take: from links or a network, through an AS or a link set, to its ASPs or the adjacent point.
import {h} from './dom.js';
import {RX, TX} from './history.js';
import {isDown, worstFirst} from './model.js';
import {count, heading, kindName, leftOut, name, note, plural, rate, remark, state} from './words.js';

const mostPaths = 40, mostLinks = 3, mostASPs = 8;

const node = (thing, ...notes) => h('div', {class: `node ${thing.level}`}, h('div', {class: 'label'}, name(thing.name), state(thing)), notes);
const plain = (text, below) => h('div', {class: 'node'}, h('div', {class: 'label'}, name(text)), note(below));
const wire = carries => h('div', {class: carries ? 'wire' : 'wire broken', role: 'img', 'aria-label': carries ? 'leads to' : 'is cut off from'});
const works = thing => thing.level === 'ok' || thing.level === 'warn';

const place = link => [link.protocol.toUpperCase(), link.span, link.timeslot > 0 && `timeslot ${link.timeslot}`].filter(Boolean).join(' · ');

function linkNodes(links) {
  if (links.length <= mostLinks) return links.map(link => node(link, note(place(link))));
  const groups = new Map();
  for (const link of [...links].sort(worstFirst)) groups.set(link.word, {level: link.level, n: (groups.get(link.word)?.n ?? 0) + 1});
  const level = !links.some(isDown) ? [...groups.values()][0].level : links.some(works) ? 'warn' : 'bad';
  return h('div', {class: `node ${level}`}, h('div', {class: 'label'}, name(plural(links.length, 'link'))),
    h('div', {class: 'below'}, [...groups].map(([word, group]) => state({level: group.level, word: `${count(group.n)} ${word}`}))));
}

function aspNodes(asps) {
  const shown = asps.length > mostASPs ? [...asps].sort(worstFirst).slice(0, mostASPs) : asps;
  return [
    shown.map(asp => node(asp, note(['ASP', asp.remote, asp.association?.rtt_ms > 0 && `${asp.association.rtt_ms.toFixed(2)} ms`].filter(Boolean).join(' · ')),
      asp.info && h('bdi', {class: 'note info', title: asp.info}, asp.info))),
    asps.length > mostASPs && note(plural(asps.length - mostASPs, 'more ASP')),
  ];
}

function path(hub, {history}) {
  const carriers = hub.routing || !hub.members ? [hub] : hub.members;
  const flow = counter => rate(carriers.reduce((sum, {key}) => sum + history.latest(key, counter), 0));
  const left = hub.members?.length > 0 ? linkNodes(hub.members)
    : hub.network ? node(hub.network, note(`network · point code ${hub.network.point_code}`)) : plain('this gateway', hub.members ? 'no links' : 'as an ASP');
  const right = hub.processes ? aspNodes(hub.processes) : hub.adjacent ? plain(hub.adjacent, 'adjacent point') : plain(hub.remote || 'no association', 'far end');
  return h('div', {class: 'path', role: 'group', 'aria-label': `${kindName(hub.kind)} ${hub.name}`},
    h('div', {class: 'nodes'}, left), wire(hub.members?.length > 0 ? hub.members.some(works) : true),
    node(hub, note(`${kindName(hub.kind)} · ${flow(RX)} in, ${flow(TX)} out a second`)), wire(works(hub)), h('div', {class: 'nodes'}, right));
}

export function paths(view) {
  const {model, sieve} = view, hubs = [...model.ases, ...model.linksets, ...model.gateways];
  if (hubs.length === 0) return null;
  const passing = hubs.map(hub => ({hub, parts: [hub, ...hub.members ?? [], ...hub.processes ?? [], ...hub.routing && hub.network ? [hub.network] : []]}))
    .filter(({parts}) => parts.some(sieve.passes));
  if (passing.length > mostPaths) {
    for (const {parts} of passing) parts.sort(worstFirst);
    passing.sort((a, b) => worstFirst(a.parts[0], b.parts[0]));
  }
  return [
    heading('Paths', note('from link to AS to ASP')), passing.slice(0, mostPaths).map(({hub}) => path(hub, view)),
    passing.length === 0 && remark('No path matches.'), leftOut(passing.length - mostPaths, 'path'),
  ];
}
