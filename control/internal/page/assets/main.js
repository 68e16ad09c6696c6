// Joins the gateway's answers and the operator's choices to the views.
import {draw, h} from './dom.js';
import {alarms, diagnosis} from './faults.js';
import {follow} from './gateway.js';
import {History} from './history.js';
import {detail, links} from './links.js';
import {sieve} from './model.js';
import {graphs, totals, verdict} from './overview.js';
import {paths} from './paths.js';
import {neighbour, spans} from './spans.js';
import {clock, state} from './words.js';

const sections = {totals, graphs, spans, paths, links, detail, alarms, diagnosis};
const [filter, faults, theme] = ['filter', 'faults', 'theme'].map(id => document.getElementById(id));

const view = {
  model: null, alarms: null, diagnosis: null, history: new History(), interval: 1000,
  silence: null, answered: null, gatewayTime: null, // why the gateway does not answer, and when it last did
  sieve: null, chosen: null, page: 0,
};

function render() {
  const said = verdict(view);
  document.title = `${said.word} · spangate ${location.host}`;
  document.body.classList.toggle('silent', view.silence !== null);
  draw('verdict', state(said));
  draw('clock', view.answered && clock(view.answered));
  draw('silence', view.silence && h('p', {class: 'banner'}, h('b', null, 'The gateway is not answering'), `: ${view.silence}. `,
    view.answered && `What is below was true at ${clock(view.answered)}. `, 'Still trying.'));
  if (!view.model) return;
  document.querySelector('main').hidden = false;
  for (const [id, section] of Object.entries(sections)) draw(id, section(view));
}

// The choices are kept in the address, so that a wall display can be given one.
function restore() {
  const kept = new URLSearchParams(location.hash.slice(1));
  [filter.value, faults.checked, theme.value] = [kept.get('filter') ?? '', kept.has('faults'), ['light', 'dark'].find(t => t === kept.get('theme')) ?? ''];
  view.chosen = kept.get('link');
  apply();
}

function apply() {
  view.sieve = sieve(filter.value, faults.checked);
  document.documentElement.dataset.theme = theme.value;
  render();
}

let keeping;
function choose(change) {
  Object.assign(view, change);
  apply();
  clearTimeout(keeping); // browsers limit how often the address may change
  keeping = setTimeout(() => {
    const choices = {filter: filter.value, faults: faults.checked && 'only', theme: theme.value, link: view.chosen};
    history.replaceState(null, '', `#${new URLSearchParams(Object.entries(choices).filter(([, value]) => value))}`);
  }, 300);
}

for (const control of [filter, faults]) control.addEventListener('input', () => choose({page: 0}));
theme.addEventListener('input', () => choose({}));
window.addEventListener('hashchange', restore);

document.addEventListener('click', event => {
  const {link, turn, close} = event.target.closest('button')?.dataset ?? {};
  if (link !== undefined) choose({chosen: link});
  if (turn !== undefined) choose({page: view.page + Number(turn)});
  if (close !== undefined) {
    document.querySelector('.slot.chosen')?.focus();
    choose({chosen: null});
  }
});

document.addEventListener('keydown', event => {
  if (event.ctrlKey || event.metaKey || event.altKey) return;
  const next = event.target.matches('button.slot') && neighbour(event.target, event.key);
  if (next) {
    next.focus();
    choose({chosen: next.dataset.link});
  } else if (event.key === 'Escape') {
    if (event.target === filter || view.chosen === null) filter.value = '';
    choose(event.target === filter ? {} : {chosen: null});
  } else if (event.key === '/' && event.target !== filter) {
    filter.focus();
    filter.select();
  } else if (event.key === 'f' && event.target !== filter) {
    faults.click();
  } else {
    return;
  }
  event.preventDefault();
});

restore();
follow(view, render);
