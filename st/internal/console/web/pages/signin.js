// The sign-in form.
import {request} from '../api.js';
import {h} from '../dom.js';
import {brand} from '../frame.js';
import {keepToken} from '../session.js';
import {field, form, notice} from '../widgets.js';

const refusals = {
  401: 'The node does not know that token.',
  403: 'That token is for one PBX. The console needs the admin token or the read-only one.',
};

export function signInPage({reason, linked, redraw, signedIn}) {
  const values = {token: ''};

  async function signIn(offered) {
    const bearer = offered.trim();
    try {
      if (!/^[ -~]+$/.test(bearer)) throw new Error('A token is one line of printable ASCII.');
      await request('GET', '/status', {bearer});
    } catch (problem) {
      reason = refusals[problem.status] ?? problem.message;
      redraw();
      document.querySelector('input')?.select();
      return;
    }
    keepToken(bearer);
    signedIn();
  }

  if (linked) signIn(linked);
  return () => h('main.signin', {id: 'main', tabindex: -1},
    brand(),
    h('section.card', form(() => signIn(values.token),
      h('h1', 'Sign in'),
      field('Token', values, 'token', {type: 'password', required: true}),
      reason && notice('bad', reason),
      h('button.primary', 'Sign in'),
      h('small', 'The admin token is in ', h('code', 'admin.token'), ' in the node’s data directory. It is kept until this tab is closed.'))));
}
