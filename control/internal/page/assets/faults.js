// The alarms and the diagnosis.
import {h} from './dom.js';
import {isDown} from './model.js';
import {clock, count, duration, heading, kindName, leftOut, name, note, plural, remark, spaced, state} from './words.js';

const mostAlarms = 6, mostFindings = 6, mostNames = 4;

const severities = {critical: 'bad', major: 'bad', minor: 'warn', warning: 'warn'};
const layerName = layer => ({layer2: 'layer 2', layer3: 'layer 3', sigtran: 'SIGTRAN'})[layer] ?? layer;

// alike gathers entries that say the same of different things, so that one cut cable is not a screenful.
function alike(entries, keyOf) {
  const groups = new Map();
  for (const entry of entries) {
    const key = JSON.stringify(keyOf(entry));
    if (!groups.has(key)) groups.set(key, []);
    groups.get(key).push(entry);
  }
  return [...groups.values()];
}

function subjects(group) {
  const kind = kindName(group[0].kind);
  return h('span', {class: 'subjects'}, group.length > 1 ? `${count(group.length)} ${kind}${kind === 'AS' || kind === 'process' ? 'es' : 's'}: ` : `${kind} `,
    group.slice(0, mostNames).map((entry, i) => [i > 0 && ', ', name(entry.name)]), group.length > mostNames && ', …');
}

function passing(entries, {model, sieve}, textOf) {
  const texts = new Map(sieve.narrowed ? model.all.map(thing => [thing.key, thing.text]) : []);
  return entries.filter(entry => sieve.mentions(entry.name, texts.get(`${entry.kind} ${entry.name}`), ...textOf(entry)));
}

export function alarms(view) {
  if (!view.alarms) return [heading('Alarms'), remark('The gateway did not give its alarms.')];
  const groups = alike(passing(view.alarms, view, a => [a.severity, a.condition, a.cause]), a => [a.kind, a.condition, a.severity, a.cause]);
  const item = group => {
    const [alarm] = group, since = Math.min(...group.map(a => Date.parse(a.since)));
    return h('li', null,
      h('div', {class: 'label'}, state({level: severities[alarm.severity] ?? 'warn', word: alarm.severity}), subjects(group),
        h('time', {class: 'note', title: new Date(since).toString()}, duration(view.gatewayTime - since))),
      h('p', null, alarm.cause || spaced(alarm.condition)));
  };
  return [
    heading('Alarms', view.alarms.length > 0 && note(`${count(view.alarms.length)} raised`)), h('ul', null, groups.slice(0, mostAlarms).map(item)),
    groups.length === 0 && remark(view.alarms.length > 0 ? 'No alarm matches.' : 'No alarm is raised.'), leftOut(groups.slice(mostAlarms).flat().length, 'alarm'),
  ];
}

function finding(group) {
  const [f] = group, level = f.warning ? 'warn' : 'bad';
  return h('li', null, h('div', {class: 'label'}, subjects(group), note(spaced(f.fault))),
    h('div', {class: 'below'}, (f.passed ?? []).map(layer => state({level: 'ok', word: layerName(layer)})),
      state({level, word: `${layerName(f.layer)} ${f.warning ? 'has a warning' : 'is wrong'}`})),
    h('dl', null, h('dt', null, 'Saw'), h('dd', null, f.saw), h('dt', null, 'Do'), h('dd', null, f.cure)));
}

export function diagnosis(view) {
  const {diagnosis: d, model} = view;
  if (!model.all.some(isDown)) return [heading('Diagnosis'), remark('Nothing is down.')];
  if (!d) return [heading('Diagnosis'), remark('Examining what is down…')];
  if (d.error) return [heading('Diagnosis'), remark(`The examination failed, and will be tried again: ${d.error}.`)];
  const groups = alike(passing(d.findings, view, f => [f.fault, f.saw]), f => [f.kind, f.fault, f.saw, f.cure]);
  return [
    heading('Diagnosis', note(`at ${clock(d.time)}`)), h('ul', null, groups.slice(0, mostFindings).map(finding)),
    groups.length === 0 && remark(d.findings.length > 0 ? 'No finding matches.' : `No fault was found in ${plural(d.examined, 'thing')}.`),
    leftOut(groups.slice(mostFindings).flat().length, 'finding'),
    d.omitted > 0 && remark(`${plural(d.omitted, 'more link')} not examined; "spangate doctor NAME" examines one.`),
  ];
}
