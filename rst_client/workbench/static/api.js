// Asking the server, and the page's own address.

// The key comes once, in the address that `rst view` prints.
const key = new URLSearchParams(location.search).get("key");
if (key) {
  localStorage.setItem("key", key);
  history.replaceState(null, "", `/${location.hash}`);
}

async function ask(path, options) {
  const response = await fetch(`/api/${path}`, options).catch(() => {
    throw new Error("rst view is not running");
  });
  const answer = await response.json().catch(() => ({ error: response.statusText }));
  if (!response.ok) throw new Error(answer.error);
  return answer;
}

function query(values) {
  const given = Object.entries(values).filter(([, value]) => value != null && value !== "");
  return given.length ? `?${new URLSearchParams(given)}` : "";
}

export const get = (path, values = {}) => ask(path + query(values));

export function post(path, values) {
  const headers = { "X-Workbench-Key": localStorage.getItem("key") ?? "" };
  return ask(path, { method: "POST", headers, body: JSON.stringify(values) });
}

export const address = (page, values = {}) => `#/${page}${query(values)}`;
export const go = (page, values) => location.assign(address(page, values));

// So that a reload or a bookmark comes back to the same picture.
export const remember = (page, values) => history.replaceState(null, "", address(page, values));
