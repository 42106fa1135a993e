// One PBX: its routes and use, and the switches that an operator needs in a hurry.
import {get, path, request, send, withQuery} from '../api.js';
import {h} from '../dom.js';
import {act} from '../feedback.js';
import {moment, none} from '../format.js';
import {badge, card, facts, field, form, heading, loaded, notice, table, twoLines, usage} from '../widgets.js';
import {newEditor} from './editor.js';
import {limitsOf, pbxState} from './pbxs.js';
import {newTrace} from './trace.js';

const back = {href: '#/pbxs', text: 'PBXs'};

function registration({registration: registered}) {
  return registered ? twoLines(registered.contacts?.map((contact) => h('div', h('code', contact))), `until ${moment(registered.expires_at)}`) : none;
}

function admission(pbx) {
  const {originating, terminating} = pbx.admission;
  const limits = limitsOf(pbx);
  return card('Calls in progress', null, h('div.stacked', facts({
    Total: usage(originating + terminating, limits.total, 'Use of the total limit'),
    'From the PBX': usage(originating, limits.originating, 'Use of the originating limit'),
    'To the PBX': usage(terminating, limits.terminating, 'Use of the terminating limit'),
  })));
}

export function pbxPage(page) {
  const {id} = page;
  const address = path`/pbxs/${id}`;
  const typed = {};
  const inFiles = () => page.status.data?.store === 'files';
  const canChange = () => page.isAdmin() && !inFiles();

  const stored = page.watch(async () => {
    const response = await request('GET', address, {headers: {Accept: 'application/yaml'}});
    return {text: await response.text(), etag: response.headers.get('ETag')};
  });
  const live = page.watch(() => get('/routes', {pbx: id}).then(({pbxs}) => pbxs[0]));
  const refresh = () => Promise.all([stored.refresh(), live.refresh()]);
  const editor = newEditor(page, address, stored, refresh);
  const trace = newTrace(page);
  const change = (action) => act(action).then(refresh);

  function blockButton(what, target, blocked, text) {
    const onclick = () => change({
      question: !blocked && {title: `Block ${what}?`, text: `${text} Calls in progress go on.`, verb: 'Block'},
      change: () => send('PUT', `${target}/blocked`, {blocked: !blocked}),
      done: `${blocked ? 'Unblocked' : 'Blocked'} ${what}.`,
    });
    const verb = blocked ? 'Unblock' : 'Block';
    return h('button', {onclick, class: !blocked && 'danger', 'aria-label': `${verb} ${what}`}, target === address ? `${verb} PBX` : verb);
  }

  function routeActions(route) {
    const target = address + path`/routes/${route.id}`;
    const clear = () => change({change: () => send('DELETE', `${target}/guard`), done: `Cleared the guard of route ${route.id}.`});
    return h('div.actions',
      route.state === 'guarded' && h('button', {onclick: clear}, 'Clear guard'),
      canChange() && blockButton(`route ${route.id}`, target, route.state === 'blocked', 'New calls will take the other routes, if there are any.'));
  }

  function routes(pbx) {
    return card('Routes', null, table(pbx.routes, (route) => route.id, {
      Route: (route) => twoLines(h('strong', route.id), route.standby && 'Standby'),
      State: ({state, guarded_until: until}) => twoLines(badge(state), until && `until ${moment(until)}`),
      Via: !pbx.dynamic && (({via}) => via?.map((uri) => h('div', h('code', uri)))),
      Registration: pbx.dynamic && registration,
      Actions: page.isAdmin() && !pbx.blocked && routeActions, // a blocked PBX's routes all count as blocked
    }));
  }

  function rerouting({active = false, target = ''}) {
    const values = 'target' in typed ? typed : {target};
    const submit = async () => {
      const to = active ? undefined : (typed.target ?? target).trim();
      const done = active ? `Calls go to ${id} again.` : `Calls to ${id} now go to ${to}.`;
      if (await act({change: () => send('PUT', `${address}/rerouting`, {active: !active, target: to}), done})) delete typed.target;
      refresh();
    };
    const changed = () => Object.assign(typed, values);
    return card('Rerouting', active ? badge('rerouted', 'On') : badge('off'), h('div.body', form(submit,
      h('p', active ? ['Every call to this PBX goes to ', h('strong', target), '.'] : 'Sends every call elsewhere, as when the site is down.'),
      canChange() && h('div.inline',
        !active && field('Target', values, 'target', {required: true, placeholder: 'Number or SIP URI', changed}),
        h('button', active ? 'Stop rerouting' : 'Reroute')))));
  }

  function content() {
    return [
      page.isAdmin() && inFiles() && notice('info', h('strong', 'This PBX cannot be changed here.'), ' The node reads its PBXs from files. Edit the file and run ',
        h('code', 'trunkline reload'), ', or set ', h('code', 'profiles.source'), ' to ', h('code', 'embedded'), '.'),
      loaded(live, (pbx) => [routes(pbx), h('div.columns', admission(pbx), !pbx.incomplete && rerouting(pbx.rerouting ?? {}))]),
      page.isAdmin() && trace(),
      loaded(stored, () => editor(canChange())),
    ];
  }

  return () => {
    const pbx = live.data;
    return [
      heading({title: id, back, badges: pbx && pbxState(pbx), lead: pbx && `${pbx.main_number} · ${pbx.identity}`}, pbx && [
        h('a.button', {href: withQuery('#/calls', {pbx: id})}, 'Live calls'),
        h('a.button', {href: withQuery('#/failures', {pbx: id})}, 'Failed calls'),
        canChange() && blockButton(id, address, pbx.blocked, 'New calls to and from it will be refused.'),
      ]),
      // The routes stay in view while a store in an HSS does not answer.
      pbx ? content() : loaded(stored, content),
    ];
  };
}
