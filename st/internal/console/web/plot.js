// A time plot in SVG. Positions are percentages, so it needs no measuring to fit its box.
import {h} from './dom.js';
import {clock, number} from './format.js';

const gridLines = 4;
const maxGap = 5000; // ms without a sample that break a line

// ceiling returns a top for the axis that divides into round steps.
function ceiling(most) {
  const step = most / gridLines;
  const power = 10 ** Math.floor(Math.log10(step));
  return gridLines * power * [1, 2, 2.5, 3, 5, 10].find((m) => m * power >= step && (m !== 2.5 || power >= 10));
}

// runs splits samples where a value is missing.
function runs(samples, key) {
  const all = [];
  samples.forEach((sample, i) => {
    if (sample[key] == null) return;
    if (samples[i - 1]?.[key] == null || sample.time - samples[i - 1].time > maxGap) all.push([]);
    all.at(-1).push(sample);
  });
  return all;
}

function axes({from, to}, top, x) {
  const steps = Array.from({length: gridLines + 1}, (_, i) => i / gridLines);
  const every = (to - from) / 3;
  const times = [0, 1, 2].map((i) => (Math.ceil(from / every) + i) * every).filter((time) => x(time) > 4 && x(time) < 94);
  const label = (value) => value.toLocaleString('en', {notation: value >= 10_000 ? 'compact' : 'standard'});
  return [
    steps.map((step) => [
      h('line.grid', {x1: 0, x2: '100%', y1: `${100 * step}%`, y2: `${100 * step}%`}),
      h('text.y', {x: -8, y: `${100 * step}%`}, label(top * (1 - step))),
    ]),
    times.map((time) => h('text.x', {x: `${x(time)}%`, y: '100%', dy: 18}, clock(time))),
  ];
}

function curves(samples, {key}, index, x, y) {
  return runs(samples, key).map((run) => {
    const line = `M${run.map((sample) => `${x(sample.time).toFixed(2)} ${y(sample[key]).toFixed(2)}`).join('L')}h0`;
    return [index === 0 && h('path.area', {d: `${line}V100H${x(run[0].time)}Z`}), h('path.curve', {d: line, class: `series-${index}`})];
  });
}

// pointing lets a pointer or the arrow keys choose a time.
function pointing({from, to, pointed, point}) {
  const step = (to - from) / 60;
  return {
    onpointermove({currentTarget, clientX}) {
      const box = currentTarget.firstChild.getBoundingClientRect();
      point(from + (to - from) * (clientX - box.left) / box.width);
    },
    onkeydown({key}) {
      const move = {ArrowLeft: -step, ArrowRight: step}[key];
      if (move) point(Math.min(to, Math.max(from, (pointed?.time ?? to) + move)));
    },
    onpointerleave: () => point(null),
    onblur: () => point(null),
  };
}

// plot draws the series of a measure over a period, {samples, from, to, pointed, point}.
export function plot({title, unit, hue, series, decimals, least, note}, period) {
  const {samples, from, to, pointed} = period;
  const values = samples.flatMap((sample) => series.map(({key}) => sample[key] ?? 0));
  const top = ceiling(Math.max(least, ...values) - 1e-9);
  const x = (time) => 100 * (time - from) / (to - from);
  const y = (value) => 100 - 100 * value / top;
  const shown = pointed ?? samples.at(-1) ?? {};
  const text = ({key}) => number(shown[key], shown[key] < 10 ? decimals : 0);
  return h('section.card.plot', {class: hue},
    h('header',
      h('div', h('h2', title), h('p.reading', h('strong', text(series[0])), ` ${unit}`)),
      h('div.legend',
        h('small', pointed ? `at ${clock(pointed.time)}` : note),
        series.length > 1 && h('div', series.map((one, i) => h('span', {class: `series-${i}`}, `${one.name} `, h('b', text(one))))))),
    h('div.canvas', {tabindex: 0, role: 'img', 'aria-label': `${title}: ${text(series[0])} ${unit}. The arrow keys move through time.`, ...pointing(period)},
      h('svg',
        axes(period, top, x),
        h('svg', {viewBox: '0 0 100 100', preserveAspectRatio: 'none'}, series.map((one, i) => curves(samples, one, i, x, y))),
        pointed && h('line.cursor', {x1: `${x(pointed.time)}%`, x2: `${x(pointed.time)}%`, y1: 0, y2: '100%'}),
        series.map(({key}) => shown[key] != null && h('circle', {cx: `${x(shown.time)}%`, cy: `${y(shown[key])}%`, r: 4})),
        !samples.some((sample) => sample[series[0].key] != null) && h('text.x', {x: '50%', y: '41%'}, 'No calls in this period'))));
}
