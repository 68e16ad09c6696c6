// Each span as a strip of timeslots. All the strips together are one stop for Tab, and the arrows move within them.
import {h} from './dom.js';
import {worstFirst} from './model.js';
import {heading, leftOut, name, note, remark, state} from './words.js';

const most = 256, roomy = 12;

const legend = [['ok', 'up'], ['wait', 'aligning'], ['warn', 'impaired'], ['bad', 'down'], ['idle', 'monitor'], ['off', 'stopped']];

function strip(span, {sieve, chosen}, tabStop) {
  const cells = Array.from({length: span.timeslots}, (_, i) => h('span', {class: 'slot', 'aria-hidden': 'true'}, h('i', null, i + 1)));
  for (const link of span.members) {
    const first = Math.max(link.timeslot, 1), label = `${link.name}: ${link.word}${span.timeslots ? `, timeslot ${first}` : ''}`;
    for (let i = 0; i < (span.timeslots ? link.timeslots : 1); i++) {
      const look = `slot mark ${link.level}${sieve.passes(link) ? '' : ' faint'}${link.name === chosen ? ' chosen' : ''}`;
      cells[first + i - 1] = h('button', {
        class: look, title: label, 'aria-label': label, 'data-link': link.name, tabindex: link === tabStop && i === 0 ? 0 : -1,
      }, span.timeslots > 0 && h('i', null, first + i));
    }
  }
  return h('div', {class: 'span', role: 'group', 'aria-label': `span ${span.name}`},
    h('div', {class: 'label'}, name(span.name), state(span), note([{31: 'E1', 24: 'T1'}[span.timeslots], span.driver].filter(Boolean).join(' · '))),
    h('div', {class: 'strip'}, cells));
}

export function spans(view) {
  const {model, sieve, chosen} = view;
  if (model.spans.length === 0) return null;
  const passing = model.spans.filter(span => sieve.passes(span) || span.members.some(sieve.passes));
  if (passing.length > most) {
    const worst = new Map(passing.map(span => [span, [span, ...span.members].sort(worstFirst)[0]]));
    passing.sort((a, b) => worstFirst(worst.get(a), worst.get(b)));
  }
  const shown = passing.slice(0, most), links = shown.flatMap(span => span.members);
  const tabStop = links.find(link => link.name === chosen) ?? links[0];
  return [
    heading('Spans', h('span', {class: 'legend'}, legend.map(([level, word]) => state({level, word})))),
    h('div', {class: shown.length > roomy ? 'strips dense' : 'strips'}, shown.map(span => strip(span, view, tabStop))),
    shown.length === 0 && remark('No span matches.'), leftOut(passing.length - shown.length, 'span'),
  ];
}

// neighbour is the timeslot to which a key leads from another.
export function neighbour(slot, key) {
  const strips = [...document.querySelectorAll('.strip')].map(s => [...s.querySelectorAll('button')]).filter(s => s.length > 0);
  const row = strips.findIndex(s => s.includes(slot)), all = strips.flat();
  const place = cell => [...cell.parentNode.children].indexOf(cell), distance = cell => Math.abs(place(cell) - place(slot));
  const nearest = cells => cells?.reduce((best, cell) => distance(cell) < distance(best) ? cell : best);
  switch (key) {
    case 'ArrowLeft': return all[all.indexOf(slot) - 1] ?? slot;
    case 'ArrowRight': return all[all.indexOf(slot) + 1] ?? slot;
    case 'ArrowUp': return nearest(strips[row - 1]) ?? slot;
    case 'ArrowDown': return nearest(strips[row + 1]) ?? slot;
    case 'Home': return strips[row][0];
    case 'End': return strips[row].at(-1);
    default: return null;
  }
}
