// How figures and states are written.
import {h} from './dom.js';

const whole = new Intl.NumberFormat('en', {maximumFractionDigits: 0});
const short = new Intl.NumberFormat('en', {notation: 'compact', maximumSignificantDigits: 3});

export const count = n => whole.format(n);
export const compact = n => short.format(n);
export const rate = n => n > 0 && n < 9.95 ? n.toFixed(1) : count(n);
export const plural = (n, noun) => `${count(n)} ${noun}${n === 1 ? '' : 's'}`;
export const spaced = word => word.replaceAll('_', ' ');
export const clock = time => new Date(time).toLocaleTimeString('en-GB');
export const kindName = kind => ({as: 'AS', asp: 'ASP', linkset: 'link set'})[kind] ?? kind;

export function duration(milliseconds) {
  const s = Math.max(0, Math.floor(milliseconds / 1000));
  if (s < 60) return `${s} s`;
  if (s < 3600) return `${Math.floor(s / 60)} min`;
  if (s < 86400) return `${Math.floor(s / 3600)} h ${Math.floor(s / 60) % 60} min`;
  return `${Math.floor(s / 86400)} d ${Math.floor(s / 3600) % 24} h`;
}

// A name is isolated, so that one written right to left does not reorder its neighbours.
export const name = text => h('bdi', {class: 'name', title: text}, text);
export const state = ({level, word}) => h('span', {class: `state mark ${level}`}, word);
export const heading = (title, ...notes) => h('div', {class: 'heading'}, h('h2', null, title), notes);
export const note = text => h('span', {class: 'note'}, text);
export const remark = text => h('p', {class: 'remark'}, text);
export const leftOut = (n, noun) => n > 0 && remark(`${plural(n, `more ${noun}`)}; narrow the filter to see them.`);
