// The search for PBXs.
import {get} from '../api.js';
import {h} from '../dom.js';
import {count} from '../format.js';
import {badge, card, empty, heading, loaded, pbxLink, table, twoLines, usage} from '../widgets.js';
import {filters} from './filters.js';

const pageSize = 50;
const routesShown = 4;

export function pbxState({blocked, rerouting, routes}) {
  if (blocked) return badge('blocked');
  if (rerouting?.active) return badge('rerouted');
  return badge(routes.some(({state}) => state === 'ready') ? 'in_service' : 'no_route');
}

export const limitsOf = ({admission, incomplete}) => (incomplete ? {} : admission.limits);

function routeList({routes}) {
  return h('div.badges',
    routes.slice(0, routesShown).map(({id, state}) => badge(state, `${id} · ${state}`)),
    routes.length > routesShown && h('small', `and ${routes.length - routesShown} more`));
}

function registrations({dynamic, routes}) {
  if (!dynamic) return h('small', 'Static');
  return `${routes.filter(({registration}) => registration).length} of ${count(routes.length, 'route')}`;
}

export function pbxsPage(page) {
  let cursors = []; // where each page after the first begins
  const {query} = page;
  const list = page.watch(() => get('/routes', {search: query.search?.trim(), state: query.state, limit: pageSize, after: cursors.at(-1)}));
  const turnTo = (pages) => {
    cursors = pages;
    list.refresh();
  };

  function results({pbxs, next}) {
    const pager = (next || cursors.length > 0) && h('footer.actions',
      h('button', {disabled: !cursors.length, onclick: () => turnTo(cursors.slice(0, -1))}, 'Previous'),
      h('button', {disabled: !next, onclick: () => turnTo([...cursors, next])}, 'Next'));
    if (pbxs?.length) {
      return [table(pbxs, ({id}) => id, {
        PBX: ({id, identity}) => twoLines(h('strong', pbxLink(id)), identity),
        'Main number': ({main_number: main}) => main,
        State: pbxState,
        Routes: routeList,
        Registered: registrations,
        Calls: (pbx) => usage(pbx.admission.originating + pbx.admission.terminating, limitsOf(pbx).total, 'Use of the limit'),
      }), pager];
    }
    if (query.search || query.state || pager) return [empty('No PBX matches', 'Try part of an id or identity, or a whole number that starts with +.'), pager];
    return empty('There are no PBXs yet', 'Add one with ', h('code', 'trunkline pbx'), ' or through the API.');
  }

  return () => [
    heading({title: 'PBXs', lead: 'Their routes, registrations and use of their call limits.'}),
    filters(page, () => turnTo([]), {
      search: ['Search', {placeholder: 'Name or number'}],
      state: ['With a route that is', {options: {'': 'In any state', ready: 'Ready', guarded: 'Guarded', blocked: 'Blocked', unregistered: 'Unregistered'}}],
    }),
    card(null, null, loaded(list, results)),
  ];
}
