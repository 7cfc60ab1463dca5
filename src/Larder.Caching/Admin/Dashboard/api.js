import { find } from "./dom.js";

const tokenKey = "larder-token";
let signingIn = null;

/** Calls the admin API, and asks for the token if it wants one. Throws an error whose message is fit to show. */
export async function call(path, { body, signal } = {}) {
  for (;;) {
    const token = sessionStorage.getItem(tokenKey);
    const headers = { ...token && { Authorization: `Bearer ${token}` }, ...body && { "Content-Type": "application/json" } };
    const response = await fetch(path, { method: body ? "POST" : "GET", body: body && JSON.stringify(body), headers, signal })
      .catch(() => { throw new Error("Larder does not answer."); });
    if (response.status === 401 && response.headers.get("WWW-Authenticate")?.includes('realm="Larder"')) {
      if (token === sessionStorage.getItem(tokenKey)) {
        await (signingIn ??= signIn(token !== null));
      }
      continue;
    }

    // An application whose session has ended answers with its sign-in page.
    const answer = await response.json().catch(() => null);
    if (!response.ok || !answer) {
      throw new Error(answer?.detail ?? `The server answered ${response.status} without data. Reload the page to sign in again.`);
    }
    return answer;
  }
}

function signIn(wasRefused) {
  const dialog = find("#sign-in");
  const form = dialog.querySelector("form");
  form.reset();
  form.querySelector(".error").textContent = wasRefused ? "That token was not accepted." : "";
  dialog.onclose = () => signingIn && !dialog.open && dialog.showModal();
  dialog.showModal();
  return new Promise(resolve => {
    form.onsubmit = event => {
      event.preventDefault();
      sessionStorage.setItem(tokenKey, form.elements.token.value.trim());
      signingIn = null;
      dialog.close();
      resolve();
    };
  });
}
