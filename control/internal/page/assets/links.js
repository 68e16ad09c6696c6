// The table of links, a page at a time, and all that is known of the chosen one.
import {h} from './dom.js';
import {graph} from './graph.js';
import {RX, RX_BITS, TX, TX_BITS} from './history.js';
import {worstFirst} from './model.js';
import {count, duration, heading, name, note, rate, remark, spaced, state} from './words.js';

const pageSize = 25;

// Occupancy is that of the busier direction.
function occupancy(link, history) {
  if (!link.bit_rate) return null;
  const share = Math.min(1, Math.max(history.latest(link.key, RX_BITS), history.latest(link.key, TX_BITS)) / link.bit_rate);
  return [h('meter', {value: share.toFixed(2), 'aria-hidden': 'true'}), `${Math.round(100 * share)}%`];
}

const timeslots = ({timeslot, timeslots: n}) => n > 1 ? `${timeslot}–${timeslot + n - 1}` : timeslot || '';
const counter = n => h('td', {class: n > 0 ? 'figure' : 'figure nil'}, count(n));

function row(link, {history, chosen}) {
  return h('tr', {class: link.name === chosen && 'chosen'},
    h('th', {scope: 'row'}, h('button', {'data-link': link.name}, name(link.name))), h('td', null, state(link)),
    h('td', null, link.protocol.toUpperCase()), h('td', null, name(link.span), link.timeslot > 0 && note(` / ${timeslots(link)}`)), h('td', null, name(link.as ?? link.linkset ?? '')),
    [RX, TX].map(way => h('td', {class: 'figure'}, rate(history.latest(link.key, way)))), h('td', {class: 'figure'}, occupancy(link, history)),
    counter(link.failures), counter(link.bad_frames), counter(Object.values(link.discards).reduce((a, b) => a + b, 0)));
}

export function links(view) {
  if (view.model.links.length === 0) return null;
  const passing = view.model.links.filter(view.sieve.passes).sort(worstFirst), pages = Math.ceil(passing.length / pageSize);
  view.page = Math.max(0, Math.min(view.page, pages - 1));
  const from = view.page * pageSize, shown = passing.slice(from, from + pageSize);
  const turn = (label, by, ended) => h('button', {'data-turn': by, 'aria-disabled': String(ended)}, label);
  return [
    heading('Links', note(pages > 1 ? `${count(from + 1)}–${count(from + shown.length)} of ${count(passing.length)}, faults first` : 'faults first'),
      pages > 1 && h('span', {class: 'pager'}, turn('Previous', -1, view.page === 0), turn('Next', 1, view.page === pages - 1))),
    shown.length === 0 ? remark('No link matches.') : h('div', {class: 'scroll'}, h('table', null,
      h('thead', null, h('tr', null, ['Link', 'State', 'Protocol', 'Span', 'AS or link set'].map(title => h('th', {scope: 'col'}, title)),
        ['In/s', 'Out/s', 'Occupancy', 'Failures', 'Bad frames', 'Discards'].map(title => h('th', {scope: 'col', class: 'figure'}, title)))),
      h('tbody', null, shown.map(link => row(link, view))))),
  ];
}

const byCause = counts => Object.entries(counts ?? {}).filter(([, n]) => n > 0).map(([cause, n]) => `${count(n)} ${spaced(cause)}`).join(', ');

export function detail(view) {
  const link = view.model.linkNamed.get(view.chosen);
  if (!link) return null;
  const facts = {
    'Protocol': link.protocol.toUpperCase() + (link.bit_rate ? ` at ${count(link.bit_rate / 1000)} kbit/s` : ''),
    'Span': link.span && name(link.span), 'Timeslot': timeslots(link), 'AS': link.as && name(link.as), 'Link set': link.linkset && name(link.linkset),
    'Time in service': duration(link.in_service_ms), 'Occupancy': occupancy(link, view.history),
    'Messages': `${count(link.rx_pdus)} in, ${count(link.tx_pdus)} out`,
    'Failures': byCause(link.failure_causes) || count(link.failures), 'Errors': `${count(link.bad_frames)} bad frames, ${count(link.retransmissions)} resent`,
    'Discards': byCause(link.discards) || '0', 'Rings': `${link.up_ring}% full up, ${link.down_ring}% down`,
    'TEIs': link.lapd?.teis?.join(', '), 'Addresses': link.association?.paths.map(p => `${p.remote} ${p.state}`).join(', '),
  };
  return [
    heading(name(link.name), state(link), h('span', {class: 'pager'}, h('button', {'data-close': '', title: 'Escape'}, 'Close'))),
    graph(view, 'Messages a second', [link], [['in', RX], ['out', TX]]),
    h('dl', null, Object.entries(facts).filter(([, value]) => value).map(([term, value]) => [h('dt', null, term), h('dd', null, value)])),
  ];
}
