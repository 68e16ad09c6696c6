// A graph of two rates: the first solid and filled, the second dashed.
import {h} from './dom.js';
import {depth} from './history.js';
import {compact, duration, rate} from './words.js';

const size = 1000; // of the drawing, which is stretched to its box

function ceiling(peak) {
  const power = 10 ** Math.floor(Math.log10(Math.max(peak, 1)));
  return power * [1, 2, 3, 4, 6, 8, 10, 20].find(step => step * power >= peak * 1.1);
}

// runs breaks a line where samples are missing.
function runs(times, values, span, top, interval) {
  const all = [], end = times.at(-1);
  times.forEach((time, i) => {
    if (end - time > span + interval / 2) return;
    if (all.length === 0 || time - times[i - 1] > 3 * interval) all.push([]);
    all.at(-1).push([Math.round(size * Math.max(0, 1 - (end - time) / span)), Math.round(size * (1 - values[i] / top))]);
  });
  return all;
}

export function graph({history, interval}, title, things, lines) {
  const {times} = history, series = lines.map(([, counter]) => history.sum(things, counter));
  const top = ceiling(Math.max(0, ...series.flat())), known = times.at(-1) - times[0] || 0;
  const span = interval * ([30, 60, 120].find(samples => (samples + 5) * interval >= known) ?? depth);
  const [first, second] = series.map(values => runs(times, values, span, top, interval));
  const line = all => all.map(run => `M${run.join('L')}`).join('');
  const figure = n => n === undefined ? '–' : n < 1e4 ? rate(n) : compact(n);
  return h('figure', {class: 'graph'},
    h('figcaption', null, h('h3', null, title),
      lines.map(([label], i) => h('span', {class: `key line${i}`}, h('b', null, figure(series[i].at(-1))), ` ${label}`))),
    h('div', {class: 'plot', 'aria-hidden': 'true'},
      h('svg', {viewBox: `0 0 ${size} ${size}`, preserveAspectRatio: 'none'},
        h('path', {class: 'rule', d: `M0 0H${size}M0 ${size / 2}H${size}M0 ${size}H${size}`}),
        h('path', {class: 'area', d: first.map(run => `M${run[0][0]},${size}L${run.join('L')}V${size}Z`).join('')}),
        h('path', {class: 'line0', d: line(first)}),
        h('path', {class: 'line1', d: line(second)})),
      h('span', {class: 'top'}, compact(top)), h('span', {class: 'zero'}, '0'),
      h('span', {class: 'from'}, `${duration(span)} ago`), h('span', {class: 'to'}, 'now')));
}
