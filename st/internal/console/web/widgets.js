// The parts that pages are made of.
import {path} from './api.js';
import {h} from './dom.js';
import {none, number, sentence} from './format.js';

const tones = {
  good: ['unlocked', 'ready', 'answered', 'in_service', 'up', 'passed'],
  warn: ['shutting_down', 'guarded', 'unregistered', 'major', 'rerouted', 'diverted'],
  bad: ['locked', 'blocked', 'critical', 'down', 'refused', 'no_route', 'unreachable'],
  info: ['ringing', 'changed'],
};

export const toneOf = (state) => Object.keys(tones).find((tone) => tones[tone].includes(state.replace(/[ -]/g, '_')));

export const badge = (state, text = sentence(state)) => h('span.badge', {class: toneOf(state)}, text);

export const pbxLink = (id) => (id ? h('a', {href: path`#/pbxs/${id}`}, id) : none);

export function heading({title, lead, back, badges}, ...actions) {
  return h('header.heading',
    h('div',
      back && h('a.back', {href: back.href}, `← ${back.text}`),
      h('div.title', h('h1', title), badges),
      lead && h('p', lead)),
    h('div.actions', actions));
}

export function card(title, aside, ...content) {
  return h('section.card', title && h('header', h('h2', title), aside), content);
}

export const empty = (title, ...text) => h('div.empty', h('strong', title), h('p', text));

export const notice = (tone, ...content) => h('div.notice', {class: tone, role: tone === 'bad' ? 'alert' : 'status'}, content);

// loaded draws watched data, or says why there is none. The frame tells of a node that does not answer.
export function loaded({data, error}, draw) {
  if (error && (error.status !== 0 || !data)) return empty('This cannot be shown', error.message);
  return data ? draw(data) : h('div.loading', {role: 'status', 'aria-label': 'Loading'}, h('i'), h('i'), h('i'));
}

// table takes its columns as {name: (row) => content}. On a narrow screen each cell shows its column's name.
export function table(rows, key, columns) {
  const shown = Object.entries(columns).filter(([, cell]) => cell);
  const kind = (name) => name.toLowerCase().replaceAll(' ', '-');
  return h('div.table', h('table',
    h('thead', h('tr', shown.map(([name]) => h('th', {scope: 'col', class: `column-${kind(name)}`}, h('span', name))))),
    h('tbody', rows.map((row) => h('tr', {key: key(row)},
      shown.map(([name, cell]) => h('td', {'data-label': name, class: `column-${kind(name)}`}, cell(row))))))));
}

export const twoLines = (first, second) => [h('div', first), second && h('small', second)];

// facts lists those of {name: value} that have a value.
export function facts(values) {
  return h('dl.facts', Object.entries(values).filter(([, value]) => value).map(([name, value]) => h('div', {key: name}, h('dt', name), h('dd', value))));
}

// usage shows a count against its limit, which is null if there is none and undefined if it is not known.
export function usage(used, limit, label) {
  if (limit == null) return h('div.usage', h('span', number(used), limit === null && h('small', ' · no limit')));
  const share = limit ? Math.min(used / limit, 1) : 1;
  return h('div.usage', h('span', number(used), h('small', ` of ${number(limit)}`)),
    h('progress', {value: share, 'aria-label': label, class: share === 1 ? 'bad' : share >= 0.8 && 'warn'}));
}

// field is a labelled control for values[name]. With options, from values to texts, it is a list to choose from.
export function field(label, values, name, {options, tag = options ? 'select' : 'input', changed, ...attributes} = {}) {
  const oninput = ({target}) => {
    values[name] = target.value;
    changed?.();
  };
  return h('label.field', h('span', label),
    h(tag, {name, value: values[name] ?? '', oninput, autocomplete: 'off', autocapitalize: 'off', spellcheck: 'false', ...attributes},
      (options instanceof Map ? [...options] : Object.entries(options ?? {})).map(([value, text]) => h('option', {value}, text))));
}

export function form(submit, ...content) {
  const onsubmit = (event) => {
    event.preventDefault();
    submit();
  };
  return h('form', {onsubmit}, content);
}

// choice is a row of buttons, from {value: text}, of which one is pressed.
export function choice(label, options, chosen, choose) {
  return h('div.choice', {role: 'group', 'aria-label': label}, Object.entries(options).map(([value, text]) =>
    h('button', {type: 'button', 'aria-pressed': value === String(chosen), onclick: () => choose(value)}, text)));
}

// sipText shows a message with its start line and its headers' names set off.
export function sipText(text) {
  const [start, ...lines] = text.trimEnd().split(/\r?\n/);
  const headers = lines.includes('') ? lines.indexOf('') : lines.length;
  return h('pre.sip', h('b', start), lines.map((line, i) => {
    const name = i < headers ? line.indexOf(':') + 1 : 0;
    return ['\n', h('span', line.slice(0, name)), line.slice(name)];
  }));
}
