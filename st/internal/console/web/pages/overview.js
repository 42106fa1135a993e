// The node at a glance: its traffic, state and alarms.
import {get} from '../api.js';
import {h} from '../dom.js';
import {count, moment, number, since} from '../format.js';
import {plot} from '../plot.js';
import {badge, card, choice, facts, heading, loaded, usage} from '../widgets.js';

const kept = 15 * 60; // samples, which are a second apart
const averaged = 10; // one second has too few calls for a ratio
const note = `${averaged} s average`;

const measures = [
  {title: 'Call rate', unit: 'calls/s', hue: 'teal', series: [{key: 'rate'}], decimals: 1, least: 1, note},
  {title: 'Calls in progress', unit: 'calls', hue: 'blue', series: [{key: 'calls'}], decimals: 0, least: 4, note: 'now'},
  {title: 'Answer ratio', unit: '%', hue: 'violet', series: [{key: 'answered'}], decimals: 0, least: 100, note},
  {title: 'Set-up time', unit: 'ms', hue: 'amber', series: [{key: 'median', name: 'median'}, {key: 'slow', name: '95th'}], decimals: 1, least: 4, note},
];

function mean(samples, key) {
  const values = samples.map((sample) => sample[key]).filter((value) => value != null);
  return values.length ? values.reduce((sum, value) => sum + value) / values.length : null;
}

function smooth(sample, i, samples) {
  const recent = samples.slice(Math.max(0, i + 1 - averaged), i + 1);
  const ratio = mean(recent, 'answer_ratio');
  return {
    time: Date.parse(sample.at), calls: sample.calls, rate: mean(recent, 'call_rate'), answered: ratio == null ? null : 100 * ratio,
    median: mean(recent, 'setup_p50_ms'), slow: mean(recent, 'setup_p95_ms'),
  };
}

function alarms({alarms: raised}) {
  if (!raised?.length) return null;
  return card('Alarms', null, h('ul.alarms', raised.map(({id, severity, text, raised_at: at}) =>
    h('li', {key: id}, badge(severity), h('div', h('strong', id), h('p', text)), h('small', `since ${moment(at)}`)))));
}

function summary(node) {
  const raised = node.alarms?.length;
  return card(null, null, facts({
    State: badge(node.state),
    Alarms: raised ? badge(node.alarms.some(({severity}) => severity === 'critical') ? 'critical' : 'major', count(raised, 'alarm')) : badge('ready', 'None'),
    PBXs: h('a', {href: '#/pbxs'}, number(node.pbxs)),
    'Licensed calls': usage(node.calls, node.licensed_calls, 'Use of the licence'),
    Cluster: badge(node.cluster),
    'Up for': since(node.started_at),
  }));
}

function footer(node) {
  return h('p.footnote', [`Trunkline ${node.version}`, count(node.shards, 'event loop'), ...node.listeners ?? []].join(' · '));
}

export function overviewPage(page) {
  let raw = [];
  let pointedTime = null;
  const history = page.watch(async () => {
    const {samples} = await get('/history', {after: raw.at(-1)?.at});
    const last = Date.parse(raw.at(-1)?.at ?? 0);
    raw = raw.concat((samples ?? []).filter(({at}) => Date.parse(at) > last)).slice(-kept);
    return raw.map(smooth);
  }, 1000);

  // A node that has just started would fill only a sliver of a longer period.
  const minutes = () => ['1', '5', '15'].find((option) => option === page.query.minutes) ?? (raw.length < 150 ? 1 : 5);

  function choose(option) {
    page.query.minutes = option;
    page.keepQuery();
    page.redraw();
  }

  function point(time) {
    pointedTime = time;
    page.redraw();
  }

  function plots(all) {
    const to = all.at(-1)?.time ?? Date.now();
    const from = to - minutes() * 60_000;
    const samples = all.filter(({time}) => time >= from);
    const pointed = pointedTime && (samples.find(({time}) => time >= pointedTime - 500) ?? samples.at(-1));
    return h('div.plots', measures.map((measure) => plot(measure, {samples, from, to, pointed, point})));
  }

  return () => [
    heading({title: 'Overview'}, choice('Period', {1: '1 min', 5: '5 min', 15: '15 min'}, minutes(), choose)),
    page.status.data && [summary(page.status.data), alarms(page.status.data)],
    loaded(history, plots),
    page.status.data && footer(page.status.data),
  ];
}
