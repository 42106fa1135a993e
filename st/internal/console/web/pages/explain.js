// Asks the node what it would do with a call.
import {get, path, send} from '../api.js';
import {h} from '../dom.js';
import {party, sentence} from '../format.js';
import {badge, card, choice, empty, field, form, heading, notice, pbxLink, sipText} from '../widgets.js';

const directions = {'': 'From the numbers', terminating: 'To a PBX', originating: 'From a PBX'};

function question({mode, from, to, direction, anonymous, message, source, answer, at}) {
  const call = mode === 'message' ? {message, source: source?.trim()} : {from: from.trim(), to: to.trim(), direction, anonymous: anonymous === 'yes'};
  return Object.fromEntries(Object.entries({...call, answer: answer?.trim(), at: at && new Date(at).toISOString()}).filter(([, value]) => value));
}

// valuesOf fills in both forms from a failed call, and prefers its INVITE, which has every header.
function valuesOf(failure) {
  const invite = failure.events?.find(({label, direction}) => label === 'INVITE' && direction === 'in');
  const answers = failure.events?.filter(({leg, direction, label}) => leg === 'callee' && direction === 'in' && /^[3-6]/.test(label));
  return {
    answer: answers?.map(({label}) => label.slice(0, 3)).join(','),
    mode: invite ? 'message' : 'numbers', message: invite?.text.replaceAll('\r\n', '\n'), source: invite?.peer,
    from: party(failure.from), to: party(failure.to), direction: Object.hasOwn(directions, failure.case) ? failure.case : '',
  };
}

function verdict({pbx, case: sessionCase, result}) {
  return h('div.verdict', {class: result.sent ? 'good' : 'bad', role: 'status'},
    h('strong', result.sent ? 'The call would be sent on' : `The call would be refused with ${result.status} ${result.reason}`),
    h('p', result.sent ? ['Next hop ', h('code', result.next_hop)] : [result.text, result.cause && [' · ', h('code', result.cause)]]),
    pbx && h('p', `${sentence(sessionCase)} call of `, pbxLink(pbx)));
}

function step({step: name, outcome, detail, changes}) {
  return h('li', {class: outcome},
    h('strong', sentence(name)), badge(outcome),
    h('div', detail),
    changes?.length > 0 && h('div.changes', changes.map((change) => h('code', {class: change.startsWith('-') ? 'bad' : 'good'}, change))));
}

function explanation(answer) {
  const message = (title, text) => text && h('details', h('summary', title), sipText(text));
  return card(null, null,
    verdict(answer),
    h('ol.steps', answer.steps?.map(step)),
    h('div.body',
      answer.notes?.length > 0 && h('ul.notes', answer.notes.map((note) => h('li', note))),
      message('The INVITE that was put in', answer.request),
      message(answer.result.sent ? 'The INVITE that would leave' : 'The response', answer.result.message)));
}

export function explainPage(page) {
  const values = {mode: 'numbers', from: '', to: '', ...page.query};
  let outcome = card(null, null, empty('What would happen to this call?', 'Give a caller and a callee to see each step, and the rule that decides.'));
  let latest = 0;

  async function show(ask) {
    const turn = ++latest;
    const drawn = await ask().then(explanation, ({message}) => notice('bad', message));
    if (turn === latest) outcome = drawn;
    page.redraw();
    document.querySelector('.verdict, .explain > .notice')?.scrollIntoView({block: 'nearest'}); // it may be below the form
  }

  const ask = () => send('POST', '/explain', question(values));

  function choose(mode) {
    values.mode = mode;
    page.redraw();
  }

  const numbers = () => [
    field('From', values, 'from', {required: true, placeholder: '+442079460123'}),
    field('To', values, 'to', {required: true, placeholder: '+46846500400'}),
    field('Direction', values, 'direction', {options: directions}),
    field('Caller’s number', values, 'anonymous', {options: {'': 'Shown', yes: 'Withheld'}}),
  ];
  const message = () => [
    field('INVITE', values, 'message', {tag: 'textarea', required: true, rows: 12, wrap: 'off'}),
    field('Sent from (optional)', values, 'source', {placeholder: '192.0.2.10:5060'}),
  ];

  if (values.failure) {
    show(async () => {
      Object.assign(values, valuesOf(await get(path`/failures/${values.failure}`)));
      return ask();
    });
  }
  return () => [
    heading({title: 'Explain', lead: 'Runs a call through the services as they are now. Nothing is sent.'}),
    h('div.explain',
      card(null, null, h('div.body', form(() => show(ask),
        choice('Describe the call by', {numbers: 'Numbers', message: 'SIP message'}, values.mode, choose),
        values.mode !== 'message' && numbers(),
        values.mode === 'message' && message(),
        field('The callee answers (optional)', values, 'answer', {placeholder: '486, no-answer or timeout'}),
        field('Time (now if empty)', values, 'at', {type: 'datetime-local'}),
        h('button.primary', 'Explain')))),
      outcome),
  ];
}
